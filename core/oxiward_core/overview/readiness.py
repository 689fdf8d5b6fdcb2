"""Who may be ready for discharge. It only suggests, and each condition needs evidence: silence is not any."""

from collections.abc import Sequence
from itertools import pairwise

from sqlalchemy import select

from oxiward_core.base.time_units import DAY
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.monitors.rejudging import WITHDRAWN
from oxiward_core.overview.ward_list import PatientState
from oxiward_core.readings import hourly
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.observations import observations

SHORTEST_STAY = 3 * DAY
SETTLED_FOR = 2 * DAY
HIGHEST_NEWS2 = 2
FEVER = 38.0
DEVICE_HOURS_A_DAY = 12
FEWEST_CHECKS = 4
LONGEST_GAP_HOURS = 16  # a night between spot checks


def may_be_ready(work: UnitOfWork, patients: Sequence[PatientState]) -> dict[str, float]:
    """Those who may be, each with their lowest SpO2 of the last two days."""
    since = work.now - SETTLED_FOR
    hopeful = {patient.id: patient for patient in patients if _well_now(patient, work.now)}
    for patient_id in _unsettled(work, list(hopeful), since):
        del hopeful[patient_id]
    ready = {}
    for patient_id, hours in hourly.lowest(work.conn, hopeful, since, work.now).items():
        patient = hopeful[patient_id]
        if _watched(patient, hours):
            lowest = min(value for value in hours if value is not None)
            if lowest >= patient.limits["spo2_warning"]:
                ready[patient_id] = lowest
    return ready


def _well_now(patient: PatientState, now: int) -> bool:
    return (
        patient.status == "ok"
        and now - patient.admitted_at >= SHORTEST_STAY
        and not (patient.on_oxygen or patient.unreviewed_falls or patient.unread_messages)
        and not patient.call_backs
        and (patient.last_contact is None or patient.last_contact.outcome == "spoke")
        and (patient.news2 is None or patient.news2.total <= HIGHEST_NEWS2)
    )


def _unsettled(work: UnitOfWork, patient_ids: list[str], since: int) -> set[str]:
    alerted = select(alerts.c.patient_id).where(
        alerts.c.patient_id.in_(patient_ids),
        alerts.c.severity != "info",
        alerts.c.detail != WITHDRAWN,
        alerts.c.resolved_at.is_(None) | (alerts.c.resolved_at >= since),
    )
    typed = observations.c
    checks = select(typed.patient_id, typed.temperature, typed.symptoms, typed.on_oxygen, typed.news2).where(
        typed.patient_id.in_(patient_ids), typed.time >= since, typed.struck_at.is_(None)
    )
    return set(work.conn.scalars(alerted)) | {
        check.patient_id
        for check in work.conn.execute(checks)
        if (check.temperature or 0) >= FEVER
        or "fever" in check.symptoms
        or check.on_oxygen
        or check.news2["total"] > HIGHEST_NEWS2
    }


def _watched(patient: PatientState, hours: Sequence[float | None]) -> bool:
    measured = [hour for hour, value in enumerate(hours) if value is not None]
    if patient.monitoring == "spot_checks":
        longest_gap = max(after - before - 1 for before, after in pairwise([-1, *measured, len(hours)]))
        return len(measured) >= FEWEST_CHECKS and longest_gap <= LONGEST_GAP_HOURS
    first_day = sum(hour < 24 for hour in measured)
    return min(first_day, len(measured) - first_day) >= DEVICE_HOURS_A_DAY
