"""Pairing, the device's check-in, and its settings."""

from functools import partial

from fastapi import Request
from pydantic import BaseModel, Field

from oxiward_api.access import Member, Public, Staff, StaffOrPatient, client_address
from oxiward_api.device_access import PairedDevice
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.accounts import throttle
from oxiward_core.base.fields import Id, Name
from oxiward_core.database.paging import Page
from oxiward_core.devices import paired_devices, pairings
from oxiward_core.devices.paired_devices import Device
from oxiward_core.intake import faulty_frames, packet_streams

router = api_router(prefix="/api/v1", tags=["Devices"])


class PairRequest(BaseModel):
    code: Name = Field(description="In either case, with or without a hyphen.")
    hardware_id: Name


class BrokerAccess(BaseModel):
    host: str
    port: int
    tls: bool
    client_id: str
    username: str
    password: str
    topic: str


class Paired(paired_devices.Instructions):
    device_id: str
    mqtt: BrokerAccess


@router.post("/patients/{patient_id}/pairing-codes", status_code=201)
def create_pairing_code(member: Member, patient_id: Id) -> pairings.PairingCode:
    """The code works for one device, for 24 hours. Using it ends the patient's present pairing."""
    with member.write() as work:
        return pairings.new_code(work, patient_id)


@router.post("/devices/pair", status_code=201)
def pair_device(services: Public, request: Request, asked: PairRequest) -> Paired:
    """The same device may ask again, and gets the same credential. Wrong guesses are rate-limited."""
    now, database = services.clock(), services.database
    with throttle.counting(database, f"pair {client_address(request)}", now), database.write() as conn:
        finish_check = partial(packet_streams.finish_checks, conn, now)
        pairing, password = pairings.pair(conn, asked.code, asked.hardware_id, now, finish_check)
        told = paired_devices.instructions(conn, pairing, services.clock())
    host, port, tls = services.settings.broker_address(request.url.hostname or services.settings.host)
    mqtt = BrokerAccess(
        host=host,
        port=port,
        tls=tls,
        client_id=pairing.client_id,
        username=pairing.id,
        password=password,
        topic=pairing.topic,
    )
    return Paired(**told.model_dump(), device_id=pairing.id, mqtt=mqtt)


@router.post("/devices/check-in")
def check_in_device(
    services: Public, pairing: PairedDevice, report: paired_devices.Report | None = None
) -> paired_devices.Instructions:
    """The answer brings the device the time, its calibration and its limits.

    A 410 means that it was unpaired.
    """
    with services.database.write() as conn:
        paired_devices.note_report(conn, pairing, report or paired_devices.Report(), services.clock())
        return paired_devices.instructions(conn, pairing, services.clock())


@router.get("/devices")
def list_devices(
    member: Member, paging: Paged, patient_id: Id | None = None, active: bool | None = None
) -> Page[Device]:
    """Each pairing is listed, present and past, newest first."""
    with member.read() as work:
        page = paired_devices.listed(work, paging, patient_id, active)
    member.viewed("devices", page.items[0].patient_id if patient_id and page.items else None)
    return page


@router.get("/devices/{device_id}")
def get_device(member: Member, device_id: Id) -> Device:
    """A device is one pairing, so the same hardware gets a new id each time that it is paired."""
    with member.read() as work:
        device = paired_devices.get(work, device_id)
    member.viewed("devices", device.patient_id)
    return device


@router.patch("/devices/{device_id}")
def change_device(staff: Staff, device_id: Id, settings: paired_devices.DeviceSettings) -> Device:
    """Only the fields that are given change. The device takes them up at its next check-in."""
    with staff.write() as work:
        return paired_devices.change(work, device_id, settings)


@router.delete("/devices/{device_id}", status_code=204)
def unpair_device(caller: StaffOrPatient, device_id: Id) -> None:
    """The device's very next frame is refused."""
    with caller.write() as work:
        packet_streams.finish_checks(work.conn, work.now, paired_devices.get(work, device_id).patient_id)
        paired_devices.unpair(work, device_id)


@router.get("/devices/{device_id}/unreadable-frames")
def list_unreadable_frames(staff: Staff, device_id: Id) -> Page[faulty_frames.UnreadableFrame]:
    """The newest 100 of the last 7 days are listed, each with its reason."""
    with staff.read() as work:
        device = paired_devices.get(work, device_id)
        frames = faulty_frames.newest(work.conn, device.id)
    staff.viewed("devices", device.patient_id)
    return Page(items=frames)
