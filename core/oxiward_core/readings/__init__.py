"""Readings: their frames, their verdicts and their store."""
