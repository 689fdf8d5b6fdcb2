"""Pairing a device, its settings, and what it is told when it checks in."""
