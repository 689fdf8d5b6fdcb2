"""What is still to be done for a patient, apart from their open alerts."""

from sqlalchemy import func, select

from oxiward_core.care import answering, contacts, messages
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.tables.alerts import alerts


def of(work: UnitOfWork, patient_id: str) -> list[str]:
    """In words for the discharge letter, which hold nothing that anyone typed."""
    unseen = select(func.count()).where(alerts.c.patient_id == patient_id, answering.UNREVIEWED_FALL)
    unread = messages.unread(work.conn, [patient_id]).get(patient_id, messages.Unread())
    counts = {
        "Desaturations that ended while waiting for an answer": work.conn.scalar(unseen),
        "Messages from home that the ward had not read": unread.number,
        "Call-backs that were promised, and not yet made": len(
            contacts.waiting_call_backs(work, patient_id).items
        ),
    }
    return [f"{what}: {count}" for what, count in counts.items() if count]
