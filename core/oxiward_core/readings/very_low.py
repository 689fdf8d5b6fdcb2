"""Values under the valid range that lasted long enough to raise an alert.

They are stored as rejected, and no stored summary counts them. Left so, a night at a pulse of 32 would be
a gap in the chart, and the letter would give 58 as the slowest.
"""

from collections import defaultdict
from collections.abc import Collection
from itertools import groupby

from sqlalchemy import Connection, bindparam, select

from oxiward_core.base.time_units import END_OF_TIME, HOUR
from oxiward_core.readings import rows
from oxiward_core.rules.plausibility import PULSE_RANGE, SPO2_RANGE, Spell
from oxiward_core.rules.vitals import EXTREME_FOR, VITAL_OF
from oxiward_core.tables.alerts import alerts

_ALERTS = select(*alerts.c["patient_id", "kind", "opened_at", "resolved_at"]).where(
    alerts.c.patient_id.in_(bindparam("patients", expanding=True)),
    alerts.c.opened_at <= bindparam("end"),
    alerts.c.resolved_at.is_(None) | (alerts.c.resolved_at >= bindparam("start")),
    (alerts.c.kind == "spo2_low") & (alerts.c.worst < SPO2_RANGE[0])
    | (alerts.c.kind == "pulse_low") & (alerts.c.worst < PULSE_RANGE[0]),
)


def spells(conn: Connection, patient_ids: Collection[str], start: int, end: int) -> dict[str, list[Spell]]:
    """Each patient's that overlap these times. One begins with the minute that its alert waited for."""
    found = defaultdict(list)
    asked = {"patients": list(patient_ids), "start": start, "end": end + EXTREME_FOR}
    for patient_id, kind, opened_at, resolved_at in conn.execute(_ALERTS, asked):
        found[patient_id].append(Spell(VITAL_OF[kind], opened_at - EXTREME_FOR, resolved_at or END_OF_TIME))
    return found


def in_hour(some: Collection[Spell], hour: int) -> list[Spell]:
    return [spell for spell in some if spell.start < hour + HOUR and spell.end >= hour]


def fetch(
    conn: Connection, patient_ids: Collection[str], start: int, end: int, detail: rows.Detail
) -> list[rows.Stored]:
    """Like `rows.fetch`, for summing up. An hour in a spell has its readings in place of summaries."""
    stored = rows.fetch(conn, patient_ids, start, end, detail)
    if not (by_patient := spells(conn, patient_ids, start, end)):
        return stored
    found: list[rows.Stored] = []
    stored.sort(key=_whose_hour)
    for (hour, patient_id), own in groupby(stored, _whose_hour):
        if within := in_hour(by_patient.get(patient_id, ()), hour):
            whole = rows.fetch(conn, [patient_id], max(start, hour), min(end, hour + HOUR - 1))
            found += (each._replace(spells=within) for each in whole)
        else:
            found += own
    return found


def _whose_hour(stored: rows.Stored) -> tuple[int, str]:
    return stored.hour, stored.patient_id
