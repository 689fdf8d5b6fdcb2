"""A request of Bluetooth packets becomes readings, carrying on from where the last request left off."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Annotated, Literal

from msgspec.structs import replace
from pydantic import BaseModel, BeforeValidator, Field, field_validator

from oxiward_core.base.fields import Id
from oxiward_core.base.time_units import END_OF_TIME, SECOND
from oxiward_core.frames import loose_json
from oxiward_core.frames.samples import Sample
from oxiward_core.intake.packet_streams import Stream
from oxiward_core.intake.settling import is_bad
from oxiward_core.rules.limits import Limits
from oxiward_edge.oximeters import stream as decoders
from oxiward_edge.oximeters import table
from oxiward_edge.oximeters.measurement import Measurement

OXIMETERS = table.OXIMETERS
MAX_PACKETS = 12_000
_REQUESTS_REMEMBERED = 128


def _claimed_time(given: object) -> int | None:
    """A time that cannot be read costs no reading."""
    found = loose_json.number(given)
    return round(found) if found is not None and 0 <= found < END_OF_TIME else None


class Packet(BaseModel):
    t: Annotated[int | None, BeforeValidator(_claimed_time)] = Field(
        None,
        description="Unix milliseconds at which the reader received it. Packets with none end on arrival.",
    )
    hex: str = Field(pattern=r"^([0-9a-fA-F]{2} ?)*$", description="Its bytes, as two hex digits each.")


class Packets(BaseModel):
    characteristic: Id = Field(description="The UUID that notified, whole or as four digits.")
    packets: list[Packet] = Field(max_length=MAX_PACKETS, description="In the order in which they came.")
    spot: bool = Field(True, description="False keeps the whole stream of a patient on spot checks.")
    reason: Literal["no_link", "no_bluetooth", "stopped"] | None = Field(
        None, description="Why no more packets are coming for now."
    )

    @field_validator("characteristic")
    @classmethod
    def _known(cls, given: str) -> str:
        if table.by_characteristic(given) is None:
            known = ", ".join(entry["name"] for entry in OXIMETERS)
            raise ValueError(f"unknown oximeter: none that Oxiward reads sends on {given}. It reads: {known}")
        return table.full_uuid(given)

    @property
    def oximeter(self) -> str:
        entry = table.by_characteristic(self.characteristic)
        return str(entry and entry["name"])


def read(asked: Packets, stream: Stream, limits: Limits, now: int) -> list[Sample]:
    """The new readings, one a second at most. `stream` is brought up to date."""
    timed = [(now if each.t is None else each.t, bytes.fromhex(each.hex)) for each in asked.packets]
    if not timed:
        return []
    stood_still = all(at == stream.claimed_until for at, _ in timed)
    samples = []
    if new := _unseen(asked.characteristic, timed, stream):
        decoder = decoders.Stream(asked.characteristic, stream.decoders.get(asked.characteristic, b""))
        samples = _decode(decoder, new, untimed=all(each.t is None for each in asked.packets))
        stream.decoders[asked.characteristic], stream.claimed_until = decoder.state(), new[-1][0]
    waited = abs(now - stream.newest_came_at)
    is_stuck = waited >= SECOND // 2 if stood_still else bool(new) and waited >= 2 * SECOND
    if not samples and is_stuck and stream.newest:
        # A fall by a frozen clock looks like a request sent again. The rules of placement tell them apart.
        again = _decode(decoders.Stream(asked.characteristic), timed)
        samples = [replace(each, at=stream.newest.at) for each in again if is_bad(each, limits)]
    if samples:
        stream.newest, stream.newest_came_at = samples[-1], now
    return samples


def _unseen(
    characteristic: str, timed: Sequence[tuple[int, bytes]], stream: Stream
) -> Sequence[tuple[int, bytes]]:
    """Less an earlier request that they begin with: a reader that got no answer may have added to it."""
    digest, earlier, seen = blake2b(characteristic.encode(), digest_size=8), set(stream.requests), 0
    for count, (at, data) in enumerate(timed, 1):
        digest.update(b"%d %d %b" % (at, len(data), data))
        if digest.digest() in earlier:
            seen = count
    if seen < len(timed):
        stream.requests = [*stream.requests[1 - _REQUESTS_REMEMBERED :], digest.digest()]
    return timed[seen:]


def _decode(
    decoder: decoders.Stream, timed: Sequence[tuple[int, bytes]], *, untimed: bool = False
) -> list[Sample]:
    if untimed:  # as one moment, a minute's fall would be one reading, too short for an alert
        found = decoder.add_untimed(timed[-1][0], [data for _, data in timed])
    else:
        found = [each for at, data in timed for each in decoder.add(at, data)]
    return list(map(_sample, found + decoder.flush()))


def _sample(given: Measurement) -> Sample:
    spo2, pulse, pi = (
        None if value is None else value / scale
        for value, scale in ((given.spo2, 10), (given.pulse, 10), (given.pi, 100))
    )
    return Sample(given.at, spo2, pulse, pi, given.reason, given.battery, given.spot, given.settled is False)
