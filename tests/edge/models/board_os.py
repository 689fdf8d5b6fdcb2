"""The ESP32's `os`: this port's, with the `uname` that it lacks."""

from os import *  # noqa: F403


class uname:  # noqa: N801
    machine = "Generic ESP32 module with SPIRAM with ESP32"
