"""Panels over one axis of time, laid out for charts/drawing.html.

The server does not know the screen's width, so places are percentages across and pixels down.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from oxiward_core.base.time_units import DAY, HOUR, MINUTE, SECOND, to_datetime
from oxiward_web import words

BETWEEN_PANELS = 30
MOST_TICKS = 8
_LABEL_WIDTH, _LABEL_HEIGHT = 80, 14
_STEPS = [
    *(n * unit for unit in (SECOND, MINUTE) for n in (1, 2, 5, 10, 15, 30)),
    *(n * HOUR for n in (1, 2, 3, 6, 12)),
]


@dataclass(frozen=True)
class Trace:
    """A line breaks at each None. Any other shape is drawn once at each point."""

    shape: Literal["line", "spread", "typed", "rejected", "withheld", "alert", "note"]
    time: list[int]
    value: list[float | None]
    text: list[str] | None = None
    """What each point says under the pointer."""
    name: str = ""


class Shading(NamedTuple):
    start: int
    end: int
    severity: str


class Tick(NamedTuple):
    time: int
    label: str
    below: str
    is_minor: bool
    """A phone has no room for it."""


@dataclass(frozen=True)
class Panel:
    title: str
    height: int
    bottom: float
    top: float
    traces: list[Trace]
    limits: list[tuple[float, str]] = field(default_factory=list)
    shadings: list[Shading] = field(default_factory=list)
    has_scale: bool = True

    def y(self, value: float) -> float:
        return round(self.height * min(max((self.top - value) / (self.top - self.bottom), 0), 1), 1)

    def limit_labels(self) -> list[tuple[float, float]]:
        """The x and y of each. A deep fall squeezes the lines together, and both then go under the lower."""
        ys = [self.y(value) for value, _ in self.limits]
        if ys and max(ys) - min(ys) < _LABEL_HEIGHT:
            return [(3 + i * _LABEL_WIDTH, max(ys)) for i in range(len(ys))]
        return [(3, y) for y in ys]

    def ticks(self) -> list[float]:
        if not self.has_scale:
            return []
        least = (self.top - self.bottom) / (7 if self.height > 200 else 5 if self.height > 100 else 3)
        unit = 10.0 ** math.floor(math.log10(least))
        step = next(n * unit for n in (1, 2, 5, 10) if n * unit >= least)
        return [n * step for n in range(math.ceil(self.bottom / step), math.floor(self.top / step) + 1)]


@dataclass(frozen=True)
class Figure:
    start: int
    end: int
    zone: str
    panels: list[Panel]
    summary: str
    """For someone who cannot see it."""
    note: str = ""
    is_empty: bool = False
    drawn_at: int = 0
    redraw_ms: int | None = None
    """How often, if it reaches the present."""

    def x(self, time: int) -> float:
        """The first and last buckets reach a little past the ends, and are drawn at them."""
        return round(100 * min(max((time - self.start) / (self.end - self.start), 0), 1), 2)

    @property
    def height(self) -> int:
        return sum(panel.height + BETWEEN_PANELS for panel in self.panels) - BETWEEN_PANELS

    def stacked(self) -> list[tuple[int, Panel]]:
        """Each panel, after its distance from the top."""
        return [
            (sum(above.height + BETWEEN_PANELS for above in self.panels[:place]), panel)
            for place, panel in enumerate(self.panels)
        ]

    def places(self, panel: Panel, trace: Trace) -> list[tuple[float, float]]:
        return [
            (self.x(time), panel.y(value))
            for time, value in zip(trace.time, trace.value, strict=True)
            if value is not None and self.start <= time <= self.end
        ]

    def path(self, panel: Panel, trace: Trace) -> str:
        """Each stretch begins with a move and "h0", which draws a lone point as a dot."""
        steps, is_joined = [], False
        for time, value in zip(trace.time, trace.value, strict=True):
            if value is not None:
                place = f"{self.x(time)} {panel.y(value)}"
                steps.append(f"L{place}" if is_joined else f"M{place}h0")
            is_joined = value is not None
        return "".join(steps)

    def dots(self, panel: Panel, trace: Trace) -> str:
        """A path of the newest point, and of each between two gaps. A thin line would hardly show them."""
        values, last = [*trace.value, None], len(trace.value) - 1
        return "".join(
            f"M{self.x(time)} {panel.y(value)}h0"
            for i, (time, value) in enumerate(zip(trace.time, trace.value, strict=True))
            if value is not None and (i == last or (values[i - 1] is None and values[i + 1] is None))
        )

    def ticks(self) -> list[Tick]:
        """At round times of the patient's day. Time runs evenly, so a change of the clocks folds nothing."""
        least = (self.end - self.start) / MOST_TICKS
        step = next((each for each in _STEPS if each >= least), math.ceil(least / DAY) * DAY)
        patterns = ("%-d %b", "%Y") if step >= DAY else ("%H:%M" if step >= MINUTE else "%H:%M:%S", "%-d %b")
        offset, ticks, said = self._offset(self.start), [], ""
        for n in range(math.ceil((self.start + offset) / step), (self.end + offset) // step + 1):
            time = n * step - offset
            if step > HOUR:
                time = n * step - self._offset(time)
            label, below = (words.when(time, self.zone, pattern) for pattern in patterns)
            is_minor = n % 2 == 1
            if self.start <= time <= self.end:
                ticks.append(Tick(time, label, "" if is_minor or below == said else below, is_minor))
                said = said if is_minor else below
        return ticks

    def _offset(self, time: int) -> int:
        offset = to_datetime(time).astimezone(ZoneInfo(self.zone)).utcoffset()
        return round(offset.total_seconds() * SECOND) if offset else 0

    def for_script(self) -> dict[str, Any]:
        """What chart.js needs to keep it up to date, and to lay plotly's axes over it."""
        panels = [
            {
                "domain": [1 - (above + panel.height) / self.height, 1 - above / self.height],
                "range": [panel.bottom, panel.top],
                "traces": [
                    {"name": each.name or each.shape, "x": each.time, "y": each.value, "text": each.text}
                    for each in panel.traces
                    if each.text
                ],
            }
            for above, panel in self.stacked()
        ]
        times = {"range": [self.start, self.end], "zone": self.zone, "redraw_ms": self.redraw_ms}
        return times | {"height": self.height, "panels": panels}
