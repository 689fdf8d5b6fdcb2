"""Ways to turn red and infrared light into R and a pulse. These names are all that a new method needs."""

from oxiward_lab.methods.interface import Estimate, Window, method

__all__ = ["Estimate", "Window", "method"]
