"""Bringing files in: an oximeter's readings, or a list of patients."""
