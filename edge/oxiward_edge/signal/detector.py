"""The `edge` method, which the firmware runs."""

from .extrema import Extrema


class Detector(Extrema):
    pass
