"""How a value is rounded for people, on a page and in a message alike."""

import math

LOWEST_SPO2 = 70  # calibration ends here


def in_alert(kind: str, value: float) -> int:
    """Away from the limit, so that the number never looks as if it were inside it."""
    return math.ceil(value) if kind == "pulse_high" else math.floor(value)


def nearest(value: float) -> int:
    """Halves go up, where `round` would take 24.5 breaths to 24."""
    return math.floor(value + 0.5)
