"""A stay's readings laid out for the letter. It is drawn on the server, so that it prints as it shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from oxiward_core.base.time_units import HOUR
from oxiward_core.overview.letter import Letter
from oxiward_core.overview.stay_readings import Vital
from oxiward_core.statistics.days import moment
from oxiward_web import words

COLUMNS = 400
MOST_LABELS = 5


@dataclass(frozen=True)
class Panel:
    """Places are percentages, from the left and from the top."""

    title: str
    strokes: str
    """An SVG path: down each column that has values, and along its lowest one. A gap stays a gap."""
    typed: list[tuple[float, float]]
    limits: list[float]
    alerts: list[tuple[float, float]]
    y_labels: list[tuple[float, str]]
    x_labels: list[tuple[float, str]]


def panels(letter: Letter, zone: str) -> list[Panel]:
    limits = letter.care.limits if letter.care else {}
    spo2_limits = [limits[name] for name in ("spo2_warning", "spo2_urgent") if name in limits]
    shown: list[tuple[str, Vital, list[float], Sequence[str]]] = [
        ("SpO₂, %", letter.readings.spo2, spo2_limits, ("spo2_low",)),
        ("Pulse", letter.readings.pulse, [], ("pulse_high", "pulse_low")),
    ]
    return [_panel(letter, zone, *each) for each in shown if each[1].lowest]


def _panel(
    letter: Letter, zone: str, title: str, vital: Vital, limits: list[float], kinds: Sequence[str]
) -> Panel:
    span = max(letter.end - letter.start, 1)
    values = [*limits, *(each.value for each in (vital.lowest, vital.highest) if each)]
    step = next(each for each in (5, 10, 20, 50, 100) if max(values) - min(values) <= 4 * each)
    bottom, top = math.floor((min(values) - 1) / step) * step, math.ceil(max(values) / step) * step

    def x(time: int) -> float:
        return round(min(max((time - letter.start) / span, 0), 1) * 100, 2)

    def y(value: float) -> float:
        return round((top - value) / (top - bottom) * 100, 1)

    columns = vital.measured.thinned(math.ceil(span / COLUMNS), letter.start)
    return Panel(
        title=title,
        strokes="".join(
            f"M{x(first)} {y(high)}V{y(low)}H{x(last)}"
            for first, last, low, high in zip(
                columns.first, columns.last, columns.low, columns.high, strict=True
            )
        ),
        typed=[(x(time), y(value)) for time, value in zip(vital.typed.first, vital.typed.low, strict=True)],
        limits=[y(limit) for limit in limits],
        alerts=[
            (x(alert.opened_at), max(x(alert.resolved_at or letter.end) - x(alert.opened_at), 0.4))
            for alert in (story.alert for story in letter.alerts)
            if alert.kind in kinds
        ],
        y_labels=[(y(value), str(value)) for value in range(bottom, top + 1, step)],
        x_labels=[(x(time), label) for time, label in _times(letter, zone)],
    )


def _times(letter: Letter, zone: str) -> list[tuple[int, str]]:
    if letter.end - letter.start > 48 * HOUR:
        times, pattern = [moment(day.date, ZoneInfo(zone)) for day in letter.days[1:]], "%-d %b"
    else:
        times, pattern = [letter.start + (letter.end - letter.start) * n // 4 for n in range(4)], "%a %H:%M"
    return [(time, words.when(time, zone, pattern)) for time in times[:: math.ceil(len(times) / MOST_LABELS)]]
