"""From red and infrared samples to a reading a second, in integers that fit a 32-bit board."""
