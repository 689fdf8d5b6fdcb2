"""The rows of the live lists. A frame redraws only the values, and anything else the whole row."""

import math
import re
from collections.abc import Collection, Hashable, Mapping
from heapq import nsmallest
from typing import Any

from markupsafe import Markup
from msgspec import Struct

from oxiward_core.base.time_units import MINUTE, SECOND
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.overview import ward_list
from oxiward_core.overview.live_patients import LivePatient
from oxiward_core.overview.ward_list import Measured, PatientState
from oxiward_web import sparkline, vitals_markup, words
from oxiward_web.rendering import templates

# The trend and the day of the stay follow nothing that is compared, so every row is drawn again in its turn.
RENEWED_AFTER, _ALL_RENEWED_IN, OLDEST = MINUTE, 2 * MINUTE, 3 * MINUTE
_RENEW_EVERY, _FEWEST_RENEWED = 2 * SECOND, 32
_AT_A_TIME = 500
_SLOT = Markup("<slot>")  # whatever a person typed is escaped, and so cannot look like it
_BETWEEN_CELLS = re.compile(r"\n(?=<t[dh] |</tr>)")  # each would be a node, for the browser to make and keep
_LIMITS = ("spo2_warning", "spo2_urgent", "pulse_high", "pulse_low")


class _Frame(Struct, gc=False):
    """A row without its values."""

    sign: Hashable
    said: Hashable
    since: int
    lowest: int
    pieces: list[str]
    limits: dict[str, float]
    monitoring: str
    discharged: bool

    def suits(self, measured: Measured, now: int) -> bool:
        """The trend names its lowest value, so a lower one cannot be shown beside it."""
        is_recent = self.since <= now < self.since + OLDEST
        return (
            is_recent and _spo2(measured) >= self.lowest and _said_outside_values(measured, now) == self.said
        )

    def filled(self, measured: Measured, now: int) -> str:
        latest, limits = measured.latest, self.limits
        a, b, c, d, e, f = self.pieces
        taken = f'{vitals_markup.age(latest.time)}<span class="desk"> ago</span>' if latest else words.NOTHING
        return (
            f"{a}{vitals_markup.spo2(latest, limits, now)}{b}{vitals_markup.pulse(latest, limits, now)}"
            f"{c}{vitals_markup.news2(measured.news2)}{d}{taken}"
            f"{e}{vitals_markup.device(measured.device, self.monitoring, self.discharged, now)}{f}"
        )


class _Row(Struct, gc=False):
    frame: _Frame
    of: LivePatient
    since: int
    until: int
    html: str


class WardRows:
    """A row is the same for every member of staff who may see it. For one thread at a time."""

    def __init__(self) -> None:
        self._rows: dict[str, _Row] = {}
        self._used: set[str] = set()
        self._renewed_at = 0

    def drawn(self, work: UnitOfWork, shown: Mapping[str, tuple[LivePatient, Hashable]]) -> dict[str, str]:
        now, rows, due = work.now, self._rows, self._due(work.now, shown)
        frames: dict[str, _Frame] = {}
        outdated: dict[str, Hashable] = {}
        for id, (live, sign) in shown.items():
            row = rows.get(id)
            if row is None or row.frame.sign != sign or id in due:
                outdated[id] = sign
            elif row.of is not live or not row.since <= now < row.until:
                if row.frame.suits(live.measured(), now):
                    frames[id] = row.frame
                else:
                    outdated[id] = sign
        ids = list(outdated)
        for start in range(0, len(ids), _AT_A_TIME):
            patients = ward_list.described(work, ids[start : start + _AT_A_TIME])
            trends = sparkline.read(work, patients)
            for each in patients:
                measured = shown[each.id][0].measured()
                frames[each.id] = _frame(each, measured, trends[each.id], outdated[each.id], now)
        for id, frame in frames.items():
            live = shown[id][0]
            measured = live.measured()
            until = min([frame.since + OLDEST, *(at for at in vitals_markup.moments(measured) if at > now)])
            rows[id] = _Row(frame, live, now, until, frame.filled(measured, now))
        self._used.update(shown)
        return {id: rows[id].html for id in shown}

    def forget_unused(self) -> None:
        """Drop what no list has shown since the last call."""
        self._rows, self._used = {id: row for id, row in self._rows.items() if id in self._used}, set()

    def _due(self, now: int, shown: Collection[str]) -> set[str]:
        """The oldest rows, a few at a time, so that their trends never hold up a new value."""
        if 0 <= now - self._renewed_at < _RENEW_EVERY:
            return set()
        self._renewed_at = now
        drawn = ((row.frame.since, id) for id in shown if (row := self._rows.get(id)))
        count = max(_FEWEST_RENEWED, len(shown) * _RENEW_EVERY // _ALL_RENEWED_IN)
        return {id for since, id in nsmallest(count, drawn) if now - since >= RENEWED_AFTER}


def _said_outside_values(measured: Measured, now: int) -> Hashable:
    """What the template takes from the rule state. A spot check joins the trend at once."""
    due = measured.next_reading_due_at
    return measured.unconfirmed_spo2, due and (due, due <= now, measured.latest and measured.latest.time)


def _spo2(measured: Measured) -> float:
    return (measured.latest and measured.latest.spo2) or math.inf


def _frame(
    patient: PatientState, measured: Measured, trend: sparkline.Trend, sign: Hashable, now: int
) -> _Frame:
    template: Any = templates.get_template("ward/row.html").module
    return _Frame(
        sign=sign,
        said=_said_outside_values(measured, now),
        since=now,
        lowest=math.floor(min(100, _spo2(measured), *filter(None, trend.lowest))),
        pieces=_BETWEEN_CELLS.sub("", template.row(patient, trend.drawn(), now, _SLOT)).split(_SLOT),
        limits={name: patient.limits[name] for name in _LIMITS},
        monitoring=patient.monitoring,
        discharged=patient.discharged_at is not None,
    )
