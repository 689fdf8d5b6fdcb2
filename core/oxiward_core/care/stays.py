"""A stay on the ward: pausing, unpairing, ending it, beginning another, and erasing all trace."""

from pydantic import Field

from oxiward_core.accounts import audit
from oxiward_core.base.fields import GivenTime, Input, Line, Note
from oxiward_core.base.time_units import DAY, HOUR, MINUTE
from oxiward_core.care import contacts, home_links, loose_ends, messages, past_stays, patients, timeline
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, Invalid
from oxiward_core.monitors import storage
from oxiward_core.readings import store
from oxiward_core.rules.alert import TITLES
from oxiward_core.tables import patients as tables
from oxiward_core.tables.patients import pairing_codes, pairings

LONGEST_PAUSE = 7 * DAY
LONGEST_PAUSE_AT_HOME = 2 * HOUR


class Pause(Input):
    until: GivenTime
    reason: Line = ""


class Remark(Input):
    note: Note = ""


class Discharge(Remark, past_stays.Conclusion):
    """`note` is for staff. The other fields are printed in the letter."""

    reason: Note = Field("", description="Needed while an urgent alert is open, unless only `note` is sent.")


class Review(Remark):
    next_in_days: int = Field(7, ge=1, le=90)


def pause(work: UnitOfWork, patient_id: str, asked: Pause) -> None:
    """Silence is expected until then. A reading that does arrive is judged as always."""
    patients.admitted(work, patient_id)
    longest = LONGEST_PAUSE if work.caller.is_staff else LONGEST_PAUSE_AT_HOME
    if not work.now < asked.until <= work.now + longest + MINUTE:
        raise Invalid(f"until: must be in the future, by {longest // HOUR} hours at most")
    if not work.caller.is_staff and not may_pause_at_home(work, patient_id):
        raise Conflict("Your oxygen has been low, so monitoring cannot be paused. Please call your ward.")
    patients.update(work, patient_id, paused_until=asked.until)
    length = f"For {round((asked.until - work.now) / MINUTE)} minutes"
    timeline.record(
        work, patient_id, "monitoring.paused", f"{length}. {asked.reason}".strip(), audited=length
    )
    messages.keep_words_from_home(work, patient_id, asked.reason)


def may_pause_at_home(work: UnitOfWork, patient_id: str) -> bool:
    """Not after a low value, nor in a fall: a few good seconds are not yet recovery."""
    memory = storage.memory_of(work.conn, patient_id)
    return not (memory.last_spo2_was_low or memory.vitals.spo2.episode.active)


def resume(work: UnitOfWork, patient_id: str) -> None:
    if patients.admitted(work, patient_id).paused_until is not None:
        patients.update(work, patient_id, paused_until=work.now)
        timeline.record(work, patient_id, "monitoring.resumed")


def review(work: UnitOfWork, patient_id: str, done: Review) -> None:
    patients.admitted(work, patient_id)
    patients.update(work, patient_id, review_due_at=work.now + done.next_in_days * DAY)
    timeline.record(work, patient_id, "patient.reviewed", done.note)


def unpair(work: UnitOfWork, patient_id: str) -> None:
    """Unpair the patient's device, if any, and withdraw their codes. Ingest refuses its next frame."""
    work.conn.execute(
        pairing_codes.update().where(pairing_codes.c.patient_id == patient_id).values(expires_at=work.now)
    )
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        if monitor.memory.link:
            end_pairing(work, patient_id)
            monitor.relink(None)
            if work.caller.is_staff:
                monitor.give_up_device(work.caller.name, "Device unpaired")


def end_pairing(work: UnitOfWork, patient_id: str) -> None:
    active = pairings.update().where(pairings.c.patient_id == patient_id, pairings.c.ended_at.is_(None))
    for row in work.conn.execute(active.values(ended_at=work.now).returning(pairings)).all():
        timeline.record(work, patient_id, "device.unpaired", row.hardware_id, audited=row.id)


def discharge(work: UnitOfWork, patient_id: str, remark: Remark) -> None:
    asked = Discharge(**remark.model_dump(exclude_unset=True))
    patients.locked(work, patient_id)  # so that no alert opens between the check and the end
    patient = patients.admitted(work, patient_id)
    open_alerts = storage.open_alerts(work.conn, [patient_id]).get(patient_id, ())
    urgent = ", ".join(TITLES[alert.kind] for alert in open_alerts if alert.severity == "urgent")
    # A program written for 0.1.0 sends a note at most. It is let through, and the letter says what was open.
    if urgent and not asked.reason and asked.model_fields_set - {"note"}:
        raise Invalid(f"An urgent alert is open: {urgent}. Give a reason for discharging all the same.")
    contacts.end_at_discharge(work, patient_id)
    past_stays.add(work, patient, asked, asked.reason, loose_ends.of(work, patient_id))
    unpair(work, patient_id)
    home_links.end_for_patient(work, patient_id)
    patients.update(work, patient_id, discharged_at=work.now, paused_until=None)
    outcome = past_stays.OUTCOMES[asked.outcome] if asked.outcome else ""
    why = f"With an urgent alert open ({urgent}): {asked.reason or 'no reason given'}" if urgent else ""
    text = "\n".join(filter(None, (outcome, why, asked.note)))
    timeline.record(
        work, patient_id, "patient.discharged", text, audited="urgent alert open" if urgent else ""
    )


def readmit(work: UnitOfWork, patient_id: str, remark: Remark) -> None:
    if patients.locked(work, patient_id).discharged_at is None:
        raise Conflict("The patient is already admitted.")
    review = work.now + patients.REVIEW_AFTER
    patients.update(work, patient_id, discharged_at=None, admitted_at=work.now, review_due_at=review)
    timeline.record(work, patient_id, "patient.readmitted", remark.note)


def erase(work: UnitOfWork, patient_id: str) -> None:
    if patients.locked(work, patient_id).discharged_at is None:
        raise Conflict("Discharge the patient before erasing their record.")
    store.erase(work.conn, patient_id)
    work.conn.execute(tables.patients.delete().where(tables.patients.c.id == patient_id))
    audit.record(work, "patient.erased", patient_id)
