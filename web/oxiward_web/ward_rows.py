"""The rows of the live lists. A frame redraws only the values, and anything else the whole row."""

from collections.abc import Hashable, Mapping
from typing import Any

from markupsafe import Markup
from msgspec import Struct

from oxiward_core.base.time_units import END_OF_TIME
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.overview import ward_list
from oxiward_core.overview.live_patients import LivePatient, next_reread
from oxiward_core.overview.ward_list import Measured, PatientState
from oxiward_web import sparkline, vitals_markup, words
from oxiward_web.rendering import templates

_AT_A_TIME = 500
_SLOT = Markup("<slot>")  # whatever a person typed is escaped, and so cannot look like it
_LIMITS = ("spo2_warning", "spo2_urgent", "pulse_high", "pulse_low")
_Sign = tuple[Hashable, Hashable]


class _Frame(Struct, gc=False):
    """A row without its values."""

    sign: _Sign
    since: int
    until: int
    pieces: list[str]
    limits: dict[str, float]
    monitoring: str
    discharged: bool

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
    of: LivePatient | None = None
    since: int = 0
    until: int = 0
    html: str = ""


class WardRows:
    """A row is the same for every member of staff who may see it. For one thread at a time."""

    def __init__(self) -> None:
        self._rows: dict[str, _Row] = {}

    def drawn(self, work: UnitOfWork, shown: Mapping[str, tuple[LivePatient, Hashable]]) -> dict[str, str]:
        now, rows, signs = work.now, self._rows, {}
        for id, (live, rest) in shown.items():
            row = rows.get(id)
            is_same = row and row.of is live and row.frame.sign[0] == rest
            if not (row and is_same and row.since <= now < row.until):
                signs[id] = rest, _said_outside_values(live.measured(), now)
        outdated = [
            id
            for id, sign in signs.items()
            if not (
                (row := rows.get(id)) and row.frame.sign == sign and row.frame.since <= now < row.frame.until
            )
        ]
        for start in range(0, len(outdated), _AT_A_TIME):
            patients = ward_list.described(work, outdated[start : start + _AT_A_TIME])
            trends = sparkline.trends(work, patients)
            rows.update(
                {each.id: _Row(_frame(each, trends[each.id], signs[each.id], now)) for each in patients}
            )
        for id in signs:
            frame, live = rows[id].frame, shown[id][0]
            measured = live.measured()
            until = min(frame.until, *(at for at in vitals_markup.moments(measured) if at > now), END_OF_TIME)
            rows[id] = _Row(frame, live, now, until, frame.filled(measured, now))
        return {id: rows[id].html for id in shown}

    def forget(self, now: int) -> None:
        self._rows = {id: row for id, row in self._rows.items() if row.frame.since <= now < row.frame.until}


def _said_outside_values(measured: Measured, now: int) -> Hashable:
    """What the template takes from the rule state. A spot check joins the trend at once."""
    due = measured.next_reading_due_at
    return measured.unconfirmed_spo2, due and (due, due <= now, measured.latest and measured.latest.time)


def _frame(patient: PatientState, trend: Markup, sign: _Sign, now: int) -> _Frame:
    template: Any = templates.get_template("ward/row.html").module
    return _Frame(
        sign=sign,
        since=now,
        until=next_reread(patient.id, now),
        pieces=str(template.row(patient, trend, now, _SLOT)).split(_SLOT),
        limits={name: patient.limits[name] for name in _LIMITS},
        monitoring=patient.monitoring,
        discharged=patient.discharged_at is not None,
    )
