"""Building the firmware: linked, compiled and configured into a bundle, then copied onto a board."""
