"""Sedentary or active, from the pulse alone. It is context for a person to read: no alert consults it."""
