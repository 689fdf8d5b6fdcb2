"""The National Early Warning Score 2 (Royal College of Physicians, 2017)."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, Field

from oxiward_core.base import rounding
from oxiward_core.base.time_units import HOUR
from oxiward_core.rules.memory import FRESH_FOR, Memory

Observed = Mapping[str, tuple[int, Any]]
Consciousness = Literal["alert", "confused", "voice", "pain", "unresponsive"]
Risk = Literal["low", "urgent", "emergency"]

RED_SCORE, URGENT, EMERGENCY = 3, 5, 7  # of one row; of the total

# Each table is the top of every band but the last, then the points of every band.
_Table = tuple[tuple[float, ...], tuple[int, ...]]
_RESP: _Table = (8, 11, 20, 24), (3, 1, 0, 2, 3)
_SPO2_SCALE_1: _Table = (91, 93, 95), (3, 2, 1, 0)
_SPO2_SCALE_2_ON_AIR: _Table = (83, 85, 87), (3, 2, 1, 0)
_SPO2_SCALE_2_ON_OXYGEN: _Table = (83, 85, 87, 92, 94, 96), (3, 2, 1, 0, 1, 2, 3)
_SYSTOLIC: _Table = (90, 100, 110, 219), (3, 2, 1, 0, 3)
_PULSE: _Table = (40, 50, 90, 110, 130), (3, 1, 0, 1, 2, 3)
_TEMPERATURE: _Table = (35.0, 36.0, 38.0, 39.0), (3, 1, 0, 1, 2)


class News2(BaseModel):
    total: int = Field(description="With anything missing, the true score is at least this.")
    points: dict[str, int]
    missing: list[str]
    risk: Risk


def score(
    *,
    on_oxygen: bool,
    scale_2: bool = False,
    resp: float | None = None,
    spo2: float | None = None,
    systolic: float | None = None,
    pulse: float | None = None,
    consciousness: Consciousness | None = None,
    temperature: float | None = None,
) -> News2:
    """Values are scored as the pages show them: SpO2 and pulse rounded down, the others to the nearest."""
    spo2_table = (
        (_SPO2_SCALE_2_ON_OXYGEN if on_oxygen else _SPO2_SCALE_2_ON_AIR) if scale_2 else _SPO2_SCALE_1
    )
    rows = {
        "resp": None if resp is None else _points(_RESP, rounding.nearest(resp)),
        "spo2": None if spo2 is None else _points(spo2_table, math.floor(spo2)),
        "oxygen": 2 if on_oxygen else 0,
        "systolic": None if systolic is None else _points(_SYSTOLIC, systolic),
        "pulse": None if pulse is None else _points(_PULSE, math.floor(pulse)),
        "consciousness": None if consciousness is None else 0 if consciousness == "alert" else 3,
        "temperature": None if temperature is None else _points(_TEMPERATURE, round(temperature, 1)),
    }
    points = {name: each for name, each in rows.items() if each is not None}
    total = sum(points.values())
    is_urgent = total >= URGENT or RED_SCORE in points.values()
    risk: Risk = "emergency" if total >= EMERGENCY else "urgent" if is_urgent else "low"
    return News2(total=total, points=points, missing=[name for name in rows if name not in points], risk=risk)


def _points(table: _Table, value: float) -> int:
    tops, points = table
    return points[bisect_left(tops, value)]


def current(
    memory: Memory, observed: Observed, on_oxygen: bool, scale_2: bool, now: int | None
) -> News2 | None:
    """None when nothing recent is known: a score of 0 would show silence as health.

    With no `now`, the device's last values count however old they are.
    """
    latest, link = memory.latest, memory.link
    measured = [
        ("spo2", latest.spo2_at - latest.ahead, latest.spo2),
        ("pulse", latest.pulse_at - latest.ahead, latest.pulse),
    ]
    if link and link.resp is not None and link.resp > 0:
        measured.append(("resp", link.resp_at, link.resp))
    values = {name: value for name, (_, value) in observed.items()}
    for name, time, value in measured:
        typed_at = observed[name][0] if name in observed else 0
        # A counted breathing rate outranks the device's estimate for an hour.
        if value is None or time < typed_at + (HOUR if name == "resp" else 0):
            continue
        if now is None or now - time < FRESH_FOR:
            values[name] = value
        elif time > typed_at:
            values.pop(name, None)  # the typed value was overtaken, by one that has since gone stale
    # A low that is not yet confirmed, or was typed over at home, is not hidden behind a better value.
    if (low := memory.device_low) and (now is None or now - low.at < FRESH_FOR):
        values["spo2"] = min(low.value, values.get("spo2", low.value))
    return score(on_oxygen=on_oxygen, scale_2=scale_2, **values) if values else None
