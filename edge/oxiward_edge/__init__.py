"""The node's firmware. Runs on MicroPython; all but `board` runs unchanged on CPython."""

VERSION = "0.2.0"
