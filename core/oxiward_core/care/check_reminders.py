"""Tells a home when it is time for a spot check: once for each time, unless the check is already in."""

from functools import cache

from sqlalchemy import Connection, select

from oxiward_core.base.time_units import HOUR, SET_BACK_BY
from oxiward_core.database import upsert
from oxiward_core.monitors import storage
from oxiward_core.notify import home_news
from oxiward_core.rules import silence
from oxiward_core.tables.notify import check_reminders, endpoints
from oxiward_core.tables.patients import patients

BATCH = 100
LATEST = HOUR
"""After an outage that long, the alert for a missed reading does the job."""

_WITH_PHONES = (
    select(*patients.c["id", "spot_check_times", "timezone"], check_reminders.c.due_at)
    .outerjoin(check_reminders)
    .where(patients.c.discharged_at.is_(None), patients.c.monitoring == "spot_checks")
    .where(patients.c.id.in_(select(endpoints.c.patient_id).where(endpoints.c.enabled)))
)


def due(conn: Connection, now: int) -> dict[str, int]:
    """A batch of patients for whom a time has come that is not yet dealt with. It only reads."""

    @cache
    def last_time(times: tuple[str, ...], zone: str) -> int | None:
        slot, last = silence.next_slot(times, zone, now - LATEST - silence.EARLY_ALLOWANCE), None
        while slot <= now:
            slot, last = silence.next_slot(times, zone, slot), slot
        return last if last and last >= now - LATEST else None

    found = {}
    for row in conn.execute(_WITH_PHONES).all():
        slot = last_time(tuple(row.spot_check_times), row.timezone) if row.spot_check_times else None
        if slot and not slot <= (row.due_at or 0) <= now + SET_BACK_BY:
            found[row.id] = slot
            if len(found) == BATCH:
                break
    return found


def remind(conn: Connection, slots: dict[str, int], now: int) -> None:
    for patient_id, slot in sorted(slots.items()):
        # The lock keeps the patient from being erased meanwhile.
        present = select(patients.c.id).where(patients.c.id == patient_id)
        if not conn.scalar(present.with_for_update(read=True, key_share=True)):
            continue
        memory = storage.memory_of(conn, patient_id)
        mark = upsert(conn, check_reminders).values(patient_id=patient_id, due_at=slot)
        mark = mark.on_conflict_do_update(
            index_elements=["patient_id"], set_={"due_at": slot}, where=check_reminders.c.due_at != slot
        )
        is_first = conn.scalar(mark.returning(check_reminders.c.due_at))  # another worker may have been
        awaited = silence.next_reading_due(memory)
        if is_first and awaited is not None and awaited <= slot and (memory.plan.paused_until or 0) <= now:
            home_news.tell_of_check(conn, patient_id, slot, now)
