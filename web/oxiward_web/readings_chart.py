"""A patient's readings as linked panels. Gaps stay gaps, and SpO2 is drawn by its lowest values."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from oxiward_core.base.reading import VITALS
from oxiward_core.base.time_units import DAY, HOUR, MINUTE, SECOND
from oxiward_core.care import answering, timeline
from oxiward_core.care.patients import Patient
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.overview import chart
from oxiward_core.overview.ward_list import PatientState
from oxiward_web import words
from oxiward_web.figure import Figure, Panel, Shading, Trace

log = logging.getLogger(__name__)

WHOLE_STAY = 0
POINTS = 1000
MOST_EVENTS = 1000
_LARGEST = 1e6  # a device may send any number as a derived value

_PANELS = {
    "spo2": ("SpO₂ %", 230),
    "pulse": ("Pulse", 130),
    "resp": ("Breaths a minute", 70),
    "pi": ("Perfusion index %", 70),
    "pvi": ("Pleth variability %", 70),
    "rmssd": ("Pulse variability, ms", 70),
    "irregular": ("Share of time irregular", 50),
}
_LIMITS = {
    "spo2": {"spo2_warning": "warning", "spo2_urgent": "urgent"},
    "pulse": {"pulse_high": "urgent", "pulse_low": "urgent"},
}
_PANEL_OF_ALERT = {"spo2_low": "spo2", "pulse_high": "pulse", "pulse_low": "pulse"}
_MARKED = {
    *("note.added", "limits.changed", "monitoring.paused"),
    *("patient.reviewed", "device.paired", "device.unpaired"),
}
_VERDICTS = {
    "outlier": "outlier: unlike the values before it",
    "out_of_range": "out of range",
    "warming_up": "too few values before it",
}


@dataclass(frozen=True)
class View:
    """From `start` to `end` if both are given, and otherwise the last `span`."""

    span: int = WHOLE_STAY
    start: int | None = None
    end: int | None = None
    rejected: bool = False
    derived: bool = False


def first_view(patient: PatientState, now: int) -> View:
    """The shortest range that has the latest reading well inside it."""
    age = now - patient.latest.time if patient.latest else 0
    if age > 23 * HOUR or patient.discharged_at:
        return View(WHOLE_STAY)
    if age > 5 * HOUR:
        return View(DAY)
    return View(6 * HOUR if age > 30 * MINUTE or now - patient.admitted_at > HOUR else HOUR)


def around(alert: answering.AlertView, now: int) -> View:
    end = min(alert.resolved_at or now, alert.opened_at + 6 * HOUR)
    return View(start=alert.opened_at - 15 * MINUTE, end=max(end, alert.opened_at) + 5 * MINUTE)


def figure_if_possible(work: UnitOfWork, patient: Patient, view: View) -> Figure | None:
    """For a page: readings that cannot be read must not take its values and alert buttons with them."""
    try:
        return figure(work, patient, view)
    except Exception:
        log.exception("The chart of patient %s could not be drawn.", patient.id)
        return None


def figure(work: UnitOfWork, patient: Patient, view: View) -> Figure:
    start, end = view.start, view.end
    is_fixed = start is not None and end is not None
    if not is_fixed:
        start, end = (work.now - view.span, work.now) if view.span else (None, None)
    derived = [key for key in _PANELS if key not in VITALS] if view.derived else ["resp"]
    drawn = chart.draw(work, patient.id, start, end, POINTS, view.rejected, derived)
    if start is None or end is None:
        start, end = drawn.start, drawn.end
    if not is_fixed:
        end += (end - start) // 50  # room, or a fall of the last minutes would be a speck on the edge
    end = max(end, start + SECOND)

    alerts = [
        alert
        for alert in answering.listed(work, Paging(MOST_EVENTS), patient.id).items
        if alert.severity != "info" and alert.opened_at <= end and (alert.resolved_at or end) >= start
    ]
    events = timeline.events(work, patient.id, Paging(MOST_EVENTS)).items
    found = [key for key in _PANELS if getattr(drawn, key).time or _typed(drawn, key).time]
    keys = [*VITALS, *(key for key in derived if key in found)]
    panels = [_panel(key, drawn, patient, alerts, work.now) for key in keys]
    panels[0].traces.extend(_flags(alerts, events, panels[0].top))

    lowest = min(_known(drawn.spo2.min, drawn.typed.spo2.value), default=None)
    seconds = drawn.bucket_ms // SECOND
    width = f"{seconds} s" if seconds < 120 else words.duration(drawn.bucket_ms)
    follows = not patient.discharged_at and (not is_fixed or end > work.now)
    return Figure(
        start,
        end,
        patient.timezone,
        panels,
        summary=f"SpO₂ and pulse from {words.when(start, patient.timezone)} "
        f"to {words.when(end, patient.timezone)}. "
        + ("There is no SpO₂ reading." if lowest is None else f"The lowest SpO₂ is {words.spo2(lowest)}%."),
        note=(f"SpO₂ is the lowest of each {width}. " if seconds > 1 else "")
        + "◇ typed, ▼ and shading an alert, ■ a note.",
        is_empty="spo2" not in found and "pulse" not in found,
        drawn_at=work.now,
        redraw_ms=min(max(drawn.bucket_ms, 5 * SECOND), MINUTE) if follows else None,
    )


def _panel(
    key: str, drawn: chart.Chart, patient: Patient, alerts: Sequence[answering.AlertView], now: int
) -> Panel:
    bottom, top = _extent(key, drawn, patient)
    limits = [(patient.limits[name], level) for name, level in _LIMITS.get(key, {}).items()]
    return Panel(
        *_PANELS[key],
        bottom,
        top,
        traces=[*_measured(key, drawn), *_left_out(key, drawn, bottom, top)],
        limits=[limit for limit in limits if bottom < limit[0] < top],
        shadings=[
            Shading(
                alert.opened_at,
                alert.resolved_at or max(alert.opened_at, now),
                alert.severity if alert.kind in _PANEL_OF_ALERT else "other",
            )
            for alert in alerts
            if _PANEL_OF_ALERT.get(alert.kind, "spo2") == key
        ],
    )


def _extent(key: str, drawn: chart.Chart, patient: Patient) -> tuple[float, float]:
    line: chart.Line = getattr(drawn, key)
    doubted = [each for each in drawn.rejected or () if each.vital == key and each.status != "out_of_range"]
    values = _known(line.min, line.max, _typed(drawn, key).value, *(each.min + each.max for each in doubted))
    if key == "spo2":
        return min([patient.limits["spo2_urgent"] - 2, *values]) - 1, 100.6
    if key == "irregular":
        return -0.1, 1.1
    low, high = (min(max(each, 0), _LARGEST) for each in (min(values, default=60), max(values, default=100)))
    room = max((high - low) * 0.1, {"pulse": 8, "pi": 0.3}.get(key, 2))
    return max(0, low - room), high + room


def _measured(key: str, drawn: chart.Chart) -> Iterator[Trace]:
    line: chart.Line = getattr(drawn, key)
    shown = {"spo2": words.spo2, "pulse": words.whole}.get(key, words.number)
    values = line.min if key == "spo2" else line.mean
    text = [shown(value) for value in values]
    if key == "pulse":
        spread = Trace("spread", [], [])
        for i, (time, low, high) in enumerate(zip(line.time, line.min, line.max, strict=True)):
            if low is not None and high is not None and high > low:
                spread.time.extend([time] * 3)
                spread.value.extend([low, high, None])
                text[i] += f" ({shown(low)} to {shown(high)})" if high - low >= 2 else ""
        yield spread
    yield Trace("line", line.time, values, text, key)
    typed = _typed(drawn, key)
    yield Trace("typed", typed.time, [*typed.value], [f"{shown(value)}, typed" for value in typed.value])


def _left_out(key: str, drawn: chart.Chart, bottom: float, top: float) -> Iterator[Trace]:
    for each in drawn.rejected or ():
        if each.vital == key:
            points = sorted({*zip(each.time, each.min, strict=True), *zip(each.time, each.max, strict=True)})
            yield Trace(
                "rejected",
                [time for time, _ in points],
                [min(max(value, bottom), top) for _, value in points],
                [f"{value:g}, rejected ({_VERDICTS[each.status]})" for _, value in points],
            )
    for gap in (drawn.withheld or ()) if key == "spo2" else ():
        count = len(gap.time)
        yield Trace("withheld", gap.time, [bottom] * count, [f"No value: {words.reason(gap.reason)}"] * count)


def _flags(
    alerts: Sequence[answering.AlertView], events: Sequence[timeline.CareEvent], top: float
) -> Iterator[Trace]:
    said = [f"{alert.title}, {alert.severity}" for alert in alerts]
    yield Trace("alert", [alert.opened_at for alert in alerts], [top] * len(alerts), said)
    notes = [event for event in events if event.type in _MARKED]
    said = [": ".join(filter(None, (words.event(note.type), note.text))) for note in notes]
    said = [text if len(text) <= 120 else f"{text[:120]}…" for text in said]
    yield Trace("note", [note.at for note in notes], [top] * len(notes), said)


def _typed(drawn: chart.Chart, key: str) -> chart.Points:
    return getattr(drawn.typed, key, None) or chart.Points(time=[], value=[])


def _known(*columns: Sequence[float | None]) -> list[float]:
    return [value for column in columns for value in column if value is not None]
