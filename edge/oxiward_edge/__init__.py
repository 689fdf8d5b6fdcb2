"""The node's firmware. Runs on MicroPython, and unchanged on CPython."""
