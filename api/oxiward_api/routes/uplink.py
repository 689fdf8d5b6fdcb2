"""Readings over HTTPS, for phones and for homes whose network blocks MQTT."""

from collections import Counter
from collections.abc import Sequence

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from oxiward_api.access import Public
from oxiward_api.body_limits import body_of_at_most
from oxiward_api.device_access import PairedDevice, flood_limit, in_turn
from oxiward_api.services import Services
from oxiward_core import intake
from oxiward_core.devices import paired_devices
from oxiward_core.frames import decoding
from oxiward_core.intake import Message
from oxiward_core.operations import metrics

router = APIRouter(prefix="/api/v1/devices", tags=["Devices"])

FLOODING = "The device is flooding the ward. This was not kept: send it again later."
_FRAME = {"type": "object", "description": "A frame, as by MQTT.", "example": {"v": 1, "spo2": 97}}
_FRAME_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": _FRAME}}}}


class Receipt(BaseModel):
    readings: int = Field(description="How many were new.")
    fault: str | None = Field(description="What could not be read. It is kept for the device's page.")
    server_time_ms: int


@router.post("/frames", openapi_extra=body_of_at_most(decoding.MAX_BYTES) | _FRAME_BODY)
async def post_frame(services: Public, pairing: PairedDevice, request: Request) -> Receipt:
    """Judged as if it came by MQTT, and answered once that is committed. 429 to a flood."""
    message = Message(pairing.topic, await request.body(), services.clock())

    def keep() -> Receipt:
        _refuse_a_flood(services, [message])
        with services.database.write() as conn:
            paired_devices.hold(conn, pairing, services.clock())
            return _take(conn, [message], services.clock())

    return await in_turn(pairing, keep)


def _refuse_a_flood(services: Services, messages: Sequence[Message]) -> None:
    with flood_limit(services.clock) as flood:
        _, surplus = flood.sift(messages)
    if surplus:
        raise HTTPException(429, FLOODING, {"Retry-After": "1"})


def _take(conn: Connection, messages: Sequence[Message], now: int) -> Receipt:
    tallies = intake.take_apart(conn, messages, now) if messages else []
    metrics.add(conn, sum(map(metrics.counts_of, tallies), Counter()))
    fault = next((tally.fault for tally in tallies if tally.fault), None)
    return Receipt(readings=sum(tally.readings for tally in tallies), fault=fault, server_time_ms=now)
