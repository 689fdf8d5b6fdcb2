"""The append-only record of who viewed and changed what."""

from oxiward_core.tables.accounts import audit_log
from oxiward_core.work import Work


def record(work: Work, action: str, patient_id: str | None = None, detail: str = "") -> None:
    """`detail` outlives erasure, so it holds ids, numbers and field names, and nothing that names a patient."""
    caller = work.caller
    work.conn.execute(
        audit_log.insert().values(
            at=work.now,
            actor_id=caller.id,
            actor_name=caller.name if caller.is_staff else caller.role,
            action=action,
            patient_id=patient_id,
            detail=detail,
        )
    )
