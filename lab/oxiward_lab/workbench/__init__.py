"""`oxiward lab`: several methods at once on one signal, on a local page."""
