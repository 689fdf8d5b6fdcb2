"""Readings and raw signal on their way to a frame: batched, packed, then written as JSON."""
