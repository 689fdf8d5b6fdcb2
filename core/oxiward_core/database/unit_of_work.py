"""Who is asking, what they may see, and the transaction in which they do it."""

from dataclasses import dataclass
from typing import Literal

from sqlalchemy import ColumnElement, Connection, true

from oxiward_core.tables.patients import patients

Role = Literal["admin", "clinician", "patient", "carer"]


@dataclass(frozen=True)
class Caller:
    id: str
    name: str
    role: Role
    ward_ids: frozenset[str] = frozenset()
    patient_id: str | None = None

    @property
    def is_staff(self) -> bool:
        return self.role in ("admin", "clinician")

    def sees(self) -> ColumnElement[bool]:
        """The condition on `patients` from which every read starts."""
        if self.role == "admin":
            return true()
        if self.role == "clinician":
            # A patient in no ward belongs to every clinician, so that nobody goes unwatched.
            return patients.c.ward_id.is_(None) | patients.c.ward_id.in_(self.ward_ids)
        return patients.c.id == (self.patient_id or "")


SYSTEM = Caller(id="system", name="Oxiward", role="admin")


@dataclass(frozen=True)
class UnitOfWork:
    conn: Connection
    caller: Caller
    now: int
