"""A paired device as staff see and set it, and what it is told when it checks in."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection, Row, Select, select

from oxiward_core.base.fields import Input, Line, Time
from oxiward_core.care import patients as patient_rules
from oxiward_core.care import stays, timeline
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.devices import pairings as pairing_rules
from oxiward_core.devices.calibration import Calibration, as_sent
from oxiward_core.errors import Gone, NotFound, NotSignedIn
from oxiward_core.monitors import storage
from oxiward_core.rules.memory import Memory
from oxiward_core.tables.patients import monitors, pairings, patients

_Count = Annotated[int, Field(ge=0, le=2**53)]
UNPAIRED = "This device has been unpaired."
Reader = Literal["phone", "bridge", "computer"]


class DeviceSettings(Input):
    """Only the fields that are given change. The device takes them up at its next check-in."""

    calibration: Calibration | None = Field(None, description="Null leaves the device to its own.")
    stream_wave: bool = False


class Report(BaseModel):
    """What a device says of itself. Counts run from pairing; unknown fields are ignored."""

    model_config = ConfigDict(allow_inf_nan=False)

    firmware: Line | None = None
    sensor: Line | None = None
    reader: Reader | None = Field(
        None, description="What reads a Bluetooth oximeter. Null for a wired sensor."
    )
    oximeter: Line | None = Field(None, description="The Bluetooth oximeter's name.")
    battery: float | None = Field(None, ge=0, le=100)
    spooled: _Count | None = None
    dropped_readings: _Count | None = None
    lost_samples: _Count | None = None


class DeviceLimits(BaseModel):
    spo2_warning: float
    spo2_urgent: float
    spo2_at_once: float


class Instructions(BaseModel):
    server_time: Time
    server_time_ms: int
    calibration: dict[str, Any] | None
    limits: DeviceLimits
    stream_wave: bool


class Device(BaseModel):
    id: str
    patient_id: str
    patient_name: str
    hardware_id: str
    paired_at: Time
    ended_at: Time | None
    moved: bool = Field(description="Hardware with the same id has since been paired to someone else.")
    calibration: dict[str, Any] | None
    stream_wave: bool
    checked_in_at: Time | None
    report: Report
    unreadable_count: int

    @property
    def is_bluetooth(self) -> bool:
        """Such an oximeter gives finished values, so there is nothing here to calibrate."""
        return bool(self.report.reader or self.report.oximeter)


def instructions(conn: Connection, pairing: pairing_rules.Pairing, now: int) -> Instructions:
    row = conn.execute(select(pairings).where(pairings.c.id == pairing.id)).one()
    limits = storage.memory_of(conn, pairing.patient_id).plan.limits
    return Instructions(
        server_time=now,
        server_time_ms=now,
        calibration=row.calibration and as_sent(row.calibration),
        limits=DeviceLimits(**limits._asdict()),
        stream_wave=row.stream_wave,
    )


def identify(conn: Connection, username: str, password: str) -> pairing_rules.Pairing:
    pairing = pairing_rules.authenticate(conn, username, password)
    if pairing is None:
        raise NotSignedIn("That is not a pairing's username and password.")
    if pairing.ended_at is not None:
        raise Gone(UNPAIRED)
    return pairing


def hold(conn: Connection, pairing: pairing_rules.Pairing, now: int) -> Memory:
    """Take the patient's lock, under which the pairing cannot end. Gone if it has."""
    found = storage.lock(conn, monitors.c.patient_id == pairing.patient_id, now).get(pairing.patient_id)
    if not (found and found.memory.link and found.memory.link.pairing_id == pairing.id):
        raise Gone(UNPAIRED)
    return found.memory


def note_report(conn: Connection, pairing: pairing_rules.Pairing, report: Report, now: int) -> None:
    if report.reader:
        with storage.changing(conn, pairing.patient_id, now) as monitor:
            if (link := monitor.memory.link) and link.pairing_id == pairing.id:
                link.reader = report.reader
        if report.reader == "phone":
            expect_checks(conn, pairing, now)
    named = {name: value for name, value in _report(conn, pairing).items() if name in ("reader", "oximeter")}
    noted = {"checked_in_at": now, "report": named | report.model_dump(exclude_none=True)}
    conn.execute(pairings.update().where(pairings.c.id == pairing.id).values(noted))


def note_oximeter(conn: Connection, pairing: pairing_rules.Pairing, name: str) -> None:
    """For a reader that does not name it by checking in."""
    report = _report(conn, pairing)
    if not (report.get("reader") and report.get("oximeter")):
        conn.execute(
            pairings.update().where(pairings.c.id == pairing.id).values(report=report | {"oximeter": name})
        )


def expect_checks(conn: Connection, pairing: pairing_rules.Pairing, now: int) -> None:
    """On spot checks, a new device's silence is no alarm, unless another device's was counting already."""
    with storage.changing(conn, pairing.patient_id, now) as monitor:
        link, is_on_checks = monitor.memory.link, bool(monitor.memory.plan.spot_check_times)
        if is_on_checks and link and link.pairing_id == pairing.id:
            link.spot |= link.signal_at is None and link.awaited_since is None


def _report(conn: Connection, pairing: pairing_rules.Pairing) -> dict[str, Any]:
    return conn.scalar(select(pairings.c.report).where(pairings.c.id == pairing.id)) or {}


def listed(
    work: UnitOfWork, paging: Paging, patient_id: str | None = None, active: bool | None = None
) -> Page[Device]:
    query = _visible(work)
    if patient_id is not None:
        query = query.where(pairings.c.patient_id == patient_rules.get(work, patient_id).id)
    if active is not None:
        query = query.where(pairings.c.ended_at.is_(None) if active else pairings.c.ended_at.is_not(None))
    rows, cursor = paging.newest_first(work.conn, query, pairings.c.paired_at, pairings.c.id)
    return Page(items=list(map(_device, rows)), next=cursor)


def get(work: UnitOfWork, device_id: str) -> Device:
    row = work.conn.execute(_visible(work).where(pairings.c.id == device_id)).first()
    if row is None:
        raise NotFound("There is no such device among yours.")
    return _device(row)


def change(work: UnitOfWork, device_id: str, settings: DeviceSettings) -> Device:
    device = get(work, device_id)
    values = settings.model_dump(exclude_unset=True)
    if settings.calibration:
        values["calibration"] = settings.calibration.model_dump(exclude_none=True)
    if values:
        work.conn.execute(pairings.update().where(pairings.c.id == device_id).values(values))
        named = ", ".join(values)
        timeline.record(work, device.patient_id, "device.changed", named, audited=f"{device_id}: {named}")
    return get(work, device_id)


def unpair(work: UnitOfWork, device_id: str) -> None:
    device = get(work, device_id)
    if device.ended_at is None:
        stays.unpair(work, device.patient_id)


def _visible(work: UnitOfWork) -> Select[*tuple[Any, ...]]:
    # A hardware id is only the device's claim, so it marks the older pairing and does not end it:
    # that patient then gets a no_data alert, instead of going unwatched on a stranger's word.
    later = pairings.alias()
    moved = select(later.c.id).where(
        later.c.hardware_id == pairings.c.hardware_id,
        later.c.paired_at > pairings.c.paired_at,
        later.c.patient_id != pairings.c.patient_id,
    )
    columns = select(pairings, patients.c.name.label("patient_name"), moved.exists().label("moved"))
    return columns.join(patients, patients.c.id == pairings.c.patient_id).where(work.caller.sees())


def _device(row: Row[*tuple[Any, ...]]) -> Device:
    return Device(**row._mapping)
