"""A patient's readings as columns to draw: thinned without losing a dip, and broken where none came."""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, Field

from oxiward_core.base.fields import Time
from oxiward_core.base.reading import VITALS
from oxiward_core.base.time_units import END_OF_TIME, HOUR, MINUTE, SECOND
from oxiward_core.care import patients
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Invalid
from oxiward_core.readings import rows, summaries, very_low
from oxiward_core.readings.series import DERIVED, Series

MAX_POINTS = 5000
GAP_IN_STEPS = 2.5
LONGEST_JOIN = 15 * MINUTE
_FINEST_FROM_MINUTES = 20 * SECOND


class Line(BaseModel):
    """Columns of one length. A null stands in each gap, so a point between two nulls needs a marker."""

    time: list[int] = Field([], description="Unix milliseconds: the middle of the point's readings.")
    min: list[float | None] = []
    mean: list[float | None] = []
    max: list[float | None] = []


class Points(BaseModel):
    time: list[int] = Field(description="Unix milliseconds.")
    value: list[float]


class Typed(BaseModel):
    """Readings that a person typed, each one. They are in no line."""

    spo2: Points
    pulse: Points
    resp: Points


class Rejected(BaseModel):
    """Raw values that got one verdict, a point for each bucket."""

    vital: Literal["spo2", "pulse"]
    status: Literal["out_of_range", "warming_up", "outlier"]
    time: list[int]
    min: list[float]
    max: list[float]
    count: list[int]


class Withheld(BaseModel):
    """Where the device gave one reason for having no value, a span for each bucket."""

    reason: str
    time: list[int]
    until: list[int]
    count: list[int]


class Chart(BaseModel):
    start: Time = Field(description="`from`, moved back to the start of its bucket.")
    end: Time
    bucket_ms: int = Field(description="A point stands for the readings in one bucket of this width.")
    spo2: Line
    pulse: Line
    pi: Line
    resp: Line
    pvi: Line
    rmssd: Line
    irregular: Line = Field(description="1 or 0; the mean is the share of readings that were irregular.")
    typed: Typed
    rejected: list[Rejected] | None = Field(description="Null unless asked for, like `withheld`.")
    withheld: list[Withheld] | None


def draw(
    work: UnitOfWork,
    patient_id: str,
    start: int | None,
    end: int | None,
    points: int,
    with_rejected: bool,
    derived: Sequence[str] = DERIVED,
) -> Chart:
    """Lines of derived values that are not asked for are left empty."""
    patient = patients.get(work, patient_id)
    if start is not None and end is not None and start > end:
        raise Invalid("from: must not be after `to`")
    if end is None:
        end = max(start or 0, patient.discharged_at or work.now)
    if start is None:
        start = min(end, patient.admitted_at, *list(rows.counts(work.conn, patient_id, 0, end))[:1])
    width = _width(end - start, points)
    start, end = start - start % width, min(END_OF_TIME, end - end % width + width - 1)
    detail = summaries.detail_for(width)
    wanted = (*VITALS, *derived, *["reason"] * with_rejected)

    found = very_low.fetch(work.conn, [patient_id], start, end, detail)
    streamed = summaries.summed([each for each in found if each.origin != "typed"], wanted, width)
    typed = summaries.summed([each for each in found if each.origin == "typed"], (*VITALS, "resp"), 1)
    streamed, typed = (
        {name: cells.between(start, end + 1) for name, cells in sorted(each.items())}
        for each in (streamed, typed)
    )
    rejected, withheld = _left_out(streamed) if with_rejected else (None, None)
    return Chart(
        start=start,
        end=end,
        bucket_ms=width,
        **{name: _line(streamed.get(name), width) for name in (*VITALS, *DERIVED)},
        typed=Typed(**{name: _points(typed.get(name)) for name in Typed.model_fields}),
        rejected=rejected,
        withheld=withheld,
    )


def _width(span: int, points: int) -> int:
    least = max(1, span) / points
    unit = HOUR if least > HOUR / 2 else MINUTE if least > _FINEST_FROM_MINUTES else SECOND
    return math.ceil(least / unit) * unit


def _line(cells: Series | None, width: int) -> Line:
    line = Line()
    if cells is None:
        return line
    for i, (first, last, low, high, total, count) in enumerate(zip(*cells, strict=True)):
        if i and _is_gap(cells, i, width):
            line.time.append((cells.last[i - 1] + first) // 2)
            for column in (line.min, line.mean, line.max):
                column.append(None)
        line.time.append((first + last) // 2)
        line.min.append(float(low))
        line.mean.append(float(summaries.mean(low, high, total, count)))
        line.max.append(float(high))
    return line


def _is_gap(cells: Series, i: int, width: int) -> bool:
    """Whether readings are missing before cell `i`, going by how often they come on either side."""
    silence = cells.first[i] - cells.last[i - 1]
    if silence <= width:
        return False
    step = min(_step(cells, i - 1, i - 2), _step(cells, i, i + 1))
    return silence > min(GAP_IN_STEPS * step, LONGEST_JOIN) or step == math.inf


def _step(cells: Series, i: int, beside: int) -> float:
    if cells.size[i] > 1:
        return (cells.last[i] - cells.first[i]) / (cells.size[i] - 1)
    if not 0 <= beside < len(cells.first):
        return math.inf
    return cells.first[max(i, beside)] - cells.last[min(i, beside)]


def _points(cells: Series | None) -> Points:
    return Points(time=cells.first, value=cells.low) if cells else Points(time=[], value=[])


def _left_out(streamed: dict[str, Series]) -> tuple[list[Rejected], list[Withheld]]:
    rejected, withheld = [], []
    for name, cells in streamed.items():
        subject, _, word = name.partition(".")
        if not word or not cells.first:
            continue
        if subject == "reason":
            withheld.append(Withheld(reason=word, time=cells.first, until=cells.last, count=cells.size))
        else:
            columns = {"time": cells.first, "min": cells.low, "max": cells.high, "count": cells.size}
            rejected.append(Rejected.model_validate({"vital": subject, "status": word, **columns}))
    return rejected, withheld
