"""Readings over HTTPS, for phones and for homes whose network blocks MQTT."""

from collections import Counter
from collections.abc import Sequence

from fastapi import HTTPException, Request
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from oxiward_api import packets
from oxiward_api.access import Public
from oxiward_api.body_limits import MIB, body_of_at_most
from oxiward_api.device_access import PairedDevice, flood_limit, in_turn
from oxiward_api.routing import api_router
from oxiward_api.services import Services
from oxiward_core import intake
from oxiward_core.devices import paired_devices
from oxiward_core.devices.pairings import Pairing
from oxiward_core.errors import TooLarge
from oxiward_core.frames import decoding, samples
from oxiward_core.intake import Message, packet_streams
from oxiward_core.intake.flood import BURSTS
from oxiward_core.operations import metrics

router = api_router(prefix="/api/v1/devices", tags=["Devices"])

MAX_RUNS = BURSTS["repeat"]  # frames of one request: more could not be sent again after a failure
FLOODING = "The device is flooding the ward. This was not kept: send it again later."
_FRAME = {"type": "object", "description": "A frame, as by MQTT.", "example": {"v": 1, "spo2": 97}}
_FRAME_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": _FRAME}}}}


class Receipt(BaseModel):
    readings: int = Field(description="How many were new.")
    fault: str | None = Field(
        description="What could not be read, or that `t` could not be used as it was sent."
    )
    server_time_ms: int


class Decoded(BaseModel):
    """As the oximeter gave it."""

    t: int
    spo2: float | None
    pulse: float | None
    reason: str | None


class PacketReceipt(Receipt):
    spot: bool = Field(description="The patient is on spot checks, so only checks are stored.")
    latest: Decoded | None = Field(description="The newest reading in these packets.")
    check: Decoded | None = Field(description="The spot check made since the finger went in.")


@router.post("/frames", openapi_extra=body_of_at_most(decoding.MAX_BYTES) | _FRAME_BODY)
async def post_frame(services: Public, pairing: PairedDevice, request: Request) -> Receipt:
    """The frame is judged as if it came by MQTT, and answered once it is stored.

    A device that floods the ward gets a 429.
    """
    message = Message(pairing.topic, await request.body(), services.clock())

    def keep() -> Receipt:
        _refuse_a_flood(services, pairing, [message])
        with services.database.write() as conn:
            paired_devices.hold(conn, pairing, services.clock())
            return _take(conn, [message], services.clock())

    return await in_turn(pairing, keep)


@router.post("/packets", openapi_extra=body_of_at_most(MIB))
async def post_packets(services: Public, pairing: PairedDevice, asked: packets.Packets) -> PacketReceipt:
    """A Bluetooth oximeter's notifications become a reading a second at most. For a patient on spot checks,
    they become one check.

    The answer comes once that is stored. A request that got no answer is safe to send again.
    """
    arrived_at = services.clock()

    def keep() -> PacketReceipt:
        with services.database.write() as conn:
            return _take_packets(conn, services, pairing, asked, arrived_at)

    return await in_turn(pairing, keep)


def _take_packets(
    conn: Connection, services: Services, pairing: Pairing, asked: packets.Packets, arrived_at: int
) -> PacketReceipt:
    plan = paired_devices.hold(conn, pairing, services.clock()).plan
    stream, now = packet_streams.load(conn, pairing.id), services.clock()
    is_first = asked.characteristic not in stream.decoders
    is_spot = asked.spot and bool(plan.spot_check_times)
    read = packets.read(asked, stream, plan.limits, arrived_at)
    if is_spot:
        kept = [check for sample in read for check in stream.settling.take(sample, plan.limits)]
        kept += stream.settling.end(plan.limits) if asked.reason else []
    else:
        kept = stream.settling.end(plan.limits) + read
    frames = samples.as_frames(kept, arrived_at)
    if asked.reason and not is_spot:
        frames.append(samples.no_reading(asked.reason))
    if len(frames) > MAX_RUNS:
        raise TooLarge(f"The packets' times break into over {MAX_RUNS:,} runs. Send fewer at a time.")
    messages = [Message(pairing.topic, frame, arrived_at) for frame in frames]
    _refuse_a_flood(services, pairing, messages)
    packet_streams.save(conn, pairing.id, stream)
    if is_first:
        paired_devices.note_oximeter(conn, pairing, asked.oximeter)
        if is_spot:
            paired_devices.expect_checks(conn, pairing, now)
    check = (kept[-1] if kept else stream.settling.sent) if is_spot else None
    return PacketReceipt(
        **dict(_take(conn, messages, now)),
        spot=is_spot,
        latest=_shown(read[-1]) if read else None,
        check=_shown(check) if check else None,
    )


def _shown(sample: samples.Sample) -> Decoded:
    return Decoded(t=sample.at, spo2=sample.spo2, pulse=sample.pulse, reason=sample.reason)


def _refuse_a_flood(services: Services, pairing: Pairing, messages: Sequence[Message]) -> None:
    """A request that brings no frame counts as a repeat."""
    with flood_limit(services.clock) as flood:
        is_surplus = bool(flood.sift(messages)[1]) if messages else not flood.spend(pairing.topic, "repeat")
        if is_surplus:
            raise HTTPException(429, FLOODING, {"Retry-After": "1"})


def _take(conn: Connection, messages: Sequence[Message], now: int) -> Receipt:
    tallies = intake.take_apart(conn, messages, now) if messages else []
    metrics.add(conn, sum(map(metrics.counts_of, tallies), Counter()))
    fault = next((tally.fault for tally in tallies if tally.fault), None)
    return Receipt(readings=sum(tally.readings for tally in tallies), fault=fault, server_time_ms=now)
