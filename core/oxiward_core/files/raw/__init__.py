"""Recordings of red and infrared light."""
