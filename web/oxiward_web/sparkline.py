"""An hour of SpO2, small enough for a row. Each point is the lowest of its minutes."""

from collections.abc import Sequence
from itertools import groupby

from markupsafe import Markup

from oxiward_web import words

WIDTH, HEIGHT = 120, 32


def svg(lowest: Sequence[float | None], limit: float) -> Markup:
    values = [value for value in lowest if value is not None]
    if not values:
        return Markup('<span class="quiet">No readings</span>')
    bottom, top = min(limit - 3, *values), max(limit + 5, *values)

    def y(value: float) -> float:
        return round(2 + (HEIGHT - 4) * (top - value) / (top - bottom), 1)

    path, step = "", (WIDTH - 4) / (len(lowest) - 1)
    for measured, run in groupby(enumerate(lowest), lambda point: point[1] is not None):
        if measured:  # a gap stays a gap; "h0" draws a lone point as a dot
            path += "M" + "L".join(f"{2 + i * step:.0f} {y(value or 0):g}" for i, value in run) + "h0"
    return Markup(
        '<svg class="spark" viewBox="0 0 {} {}" role="img" aria-label="Lowest in the last hour: {}%">'
        '<path class="limit" d="M0 {}H{}"/><path d="{}"/></svg>'
    ).format(WIDTH, HEIGHT, words.spo2(min(values)), y(limit), WIDTH, path)
