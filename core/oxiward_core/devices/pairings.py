"""A pairing ties one device to one patient, with a broker credential and a topic of its own."""

import hmac
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pydantic import BaseModel
from sqlalchemy import Connection, select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Time
from oxiward_core.base.ids import digest, new_id, new_secret
from oxiward_core.base.time_units import DAY
from oxiward_core.care import home_links, patients, stays, timeline
from oxiward_core.database import shards
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.errors import Gone, NotFound
from oxiward_core.monitors import storage
from oxiward_core.readings import store
from oxiward_core.rules import silence
from oxiward_core.rules.memory import Link
from oxiward_core.tables.patients import monitors, pairing_codes, pairings

CODE_ALPHABET = "ACDEFHJKMNPRTVWXY34679"  # no 0/O/Q, 1/I/L, 2/Z, 5/S, 8/B, G or U
CODE_LENGTH = 8
CODE_LIFE = DAY
DEVICE = Caller(id="device", name="Device", role="admin")


class PairingCode(BaseModel):
    code: str
    expires_at: Time


@dataclass(frozen=True)
class Pairing:
    id: str
    patient_id: str
    shard: int
    ended_at: int | None

    @property
    def client_id(self) -> str:
        return f"ox-{self.id}"

    @property
    def topic(self) -> str:
        return shards.topic(self.shard, self.id)


def new_code(work: UnitOfWork, patient_id: str) -> PairingCode:
    """Earlier codes stay good: one may already be on a printed sheet."""
    patients.admitted(work, patient_id)
    code = "".join(secrets.choice(CODE_ALPHABET) for _ in range(CODE_LENGTH))
    expires_at = work.now + CODE_LIFE
    row = {"digest": digest(code), "patient_id": patient_id, "seed": new_secret(), "expires_at": expires_at}
    link_id = None if work.caller.is_staff else work.caller.id
    work.conn.execute(pairing_codes.insert().values(link_id=link_id, **row))
    audit.record(work, "pairing_code.created", patient_id)
    return PairingCode(code=code, expires_at=expires_at)


def pair(
    conn: Connection,
    typed_code: str,
    hardware_id: str,
    now: int,
    wind_up: Callable[[str], object] = lambda _: None,
) -> tuple[Pairing, str]:
    """The pairing and its password. A device that lost the reply gets the very same again.

    `wind_up` is given the patient's id while their present pairing still stands.
    """
    code = "".join(typed_code.upper().replace("-", " ").split())
    this_code = pairing_codes.c.digest == digest(code)
    found = conn.execute(select(pairing_codes).where(this_code).with_for_update()).first()
    if found is None:
        raise NotFound("That pairing code is not known. Check it, or ask for a new one.")
    if found.expires_at <= now:
        raise Gone("That pairing code has expired. Ask for a new one.")
    password = hmac.new(found.seed.encode(), f"{code} {hardware_id}".encode(), "sha256").hexdigest()[:40]
    if found.pairing_id is not None:
        pairing = authenticate(conn, found.pairing_id, password)
        if pairing is None or pairing.ended_at is not None:
            raise Gone("That pairing code has been used. Ask for a new one.")
        return pairing, password

    wind_up(found.patient_id)
    work = UnitOfWork(conn, DEVICE, now)
    pairing = Pairing(new_id(), found.patient_id, shards.shard_of(found.patient_id), None)
    with storage.changing(conn, pairing.patient_id, now) as monitor:
        if monitor.memory.plan.discharged:
            raise Gone("That pairing code has been withdrawn. Ask for a new one.")
        stays.end_pairing(work, pairing.patient_id)
        monitor.relink(Link(pairing.id, store.new_source(conn, pairing.patient_id, "device", now), now))
    # The calibration belongs to the sensor, and is all that follows it to a new patient.
    same_hardware = select(pairings.c.calibration).where(pairings.c.hardware_id == hardware_id)
    conn.execute(
        pairings.insert().values(
            id=pairing.id,
            patient_id=pairing.patient_id,
            shard=pairing.shard,
            hardware_id=hardware_id,
            password_digest=digest(password),
            paired_at=now,
            calibration=conn.scalar(same_hardware.order_by(pairings.c.paired_at.desc()).limit(1)),
            stream_wave=False,
            report={},
            unreadable_count=0,
            link_id=found.link_id,
        )
    )
    conn.execute(pairing_codes.update().where(this_code).values(pairing_id=pairing.id))
    timeline.record(work, pairing.patient_id, "device.paired", hardware_id, audited=pairing.id)
    return pairing, password


def revoke_link(work: UnitOfWork, patient_id: str, link_id: str, wind_up: Callable[[str], object]) -> None:
    """End a home link, its codes, and the pairing of a phone that was made through it.

    Whoever has that phone could send a well person's readings, and so hide the patient's silence. A Wi-Fi
    device stays with the patient when a phone is lost, so it goes on. `wind_up` is as for `pair`.
    """
    conn, ended = work.conn, [link_id, *home_links.revoke(work, patient_id, link_id)]
    conn.execute(pairing_codes.update().where(pairing_codes.c.link_id.in_(ended)).values(expires_at=work.now))
    storage.lock(conn, monitors.c.patient_id == patient_id, work.now)  # so that the pairing cannot change
    present = select(pairings).where(pairings.c.patient_id == patient_id, pairings.c.ended_at.is_(None))
    row = conn.execute(present.where(pairings.c.link_id.in_(ended))).first()
    if row is None or not (row.hardware_id.startswith("phone-") or row.report.get("reader") == "phone"):
        return
    wind_up(patient_id)
    with storage.changing(conn, patient_id, work.now) as monitor:
        was_for_checks = silence.since(monitor.memory) is None
        stays.end_pairing(work, patient_id)
        monitor.relink(None)
        if was_for_checks:  # a missed check is what alerts, as before
            monitor.memory.unpaired_heard_at = None


def authenticate(conn: Connection, username: str, password: str) -> Pairing | None:
    """The pairing with this credential, whether or not it has ended."""
    return authenticate_each(conn, [(username, password)])[0]


def authenticate_each(conn: Connection, credentials: Sequence[tuple[str, str]]) -> list[Pairing | None]:
    """The same for many usernames and passwords, in one query."""
    names = [username for username, _ in credentials if username.isascii() and username.isalnum()]
    rows = {row.id: row for row in conn.execute(select(pairings).where(pairings.c.id.in_(names)))}
    return [
        Pairing(row.id, row.patient_id, row.shard, row.ended_at)
        if (row := rows.get(username)) and hmac.compare_digest(row.password_digest, digest(password))
        else None
        for username, password in credentials
    ]


def prune(conn: Connection, now: int) -> None:
    """An expired code lingers for a day, so that its owner is told that it expired."""
    conn.execute(pairing_codes.delete().where(pairing_codes.c.expires_at < now - DAY))
