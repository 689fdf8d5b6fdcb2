"""Turns one characteristic's timed packets into at most one reading a second. All three readers use it."""

import binascii
import json

from . import checked, standard, unchecked
from .measurement import Measurement
from .table import SPOT_CHECK, by_characteristic, full_uuid

_SECOND = 1000
_BERRYMED_MS = 10  # between its measurements; the others send one a second
_SLOW_MS = 700  # values this far apart come once a second, give or take the radio's delays
# How long the start of a frame waits for its end. With nothing to show a wrong join, it must not reach the
# next second's packet.
_CHECKED_WAIT_MS = 5000
_UNCHECKED_WAIT_MS = 500
_LOWEST_LIKELY = 400
_NO_SPO2 = 2000
_STATE_VERSION = 1
_FIELDS = ("spo2", "pulse", "pi", "reason", "spot", "settled", "at")

_DECODERS = {
    "nonin": (unchecked.decode_nonin, _UNCHECKED_WAIT_MS),
    "viatom": (checked.decode_viatom, _CHECKED_WAIT_MS),
    "berrymed": (unchecked.decode_berrymed, _UNCHECKED_WAIT_MS),
    "jumper": (unchecked.decode_jumper, _UNCHECKED_WAIT_MS),
    "creative": (checked.decode_creative, _CHECKED_WAIT_MS),
    "creative_pod": (checked.decode_creative, _CHECKED_WAIT_MS),
    "contec": (checked.decode_contec, _CHECKED_WAIT_MS),
    "standard": (standard.decode_continuous, _UNCHECKED_WAIT_MS),
}


class Stream:
    """A second's reading is its measurement with the lowest SpO2, just as the oximeter sent it.

    Seconds count from the first measurement, so a packet that is given twice gets the same time twice.
    """

    def __init__(self, characteristic: str, state: bytes = b"") -> None:
        """`state` is from `state()`. One that cannot be read starts afresh."""
        oximeter = by_characteristic(characteristic)
        if oximeter is None:
            raise ValueError("no known oximeter sends on " + characteristic)
        self._decode, self._wait_ms = _DECODERS[oximeter["id"]]
        if full_uuid(characteristic) == SPOT_CHECK:
            self._decode = standard.decode_spot_check
        self._rest = b""
        self._packet_at = self._measured_at = self._given_rank = 0
        self._given_at: int | None = None  # the second of the last reading
        self._battery: int | None = None
        self._held: Measurement | None = None
        if state:
            self._restore(state)

    def add(self, at: int, packet: bytes) -> "list[Measurement]":
        """The readings of the seconds that ended before this packet, which arrived at `at` milliseconds."""
        readings = []
        if at < self._packet_at:  # sent again, or the clock was set back: nothing may be dropped as old
            readings = self._give()
            self._rest, self._measured_at = b"", 0
            if self._given_at is not None:
                self._given_at = self._second_of(at) - _SECOND
        elif at - self._packet_at > self._wait_ms:
            self._rest = b""
        self._packet_at = at
        for each in self._measurements(packet):
            readings += self._take(at, each)
        return readings

    def add_untimed(self, now: int, packets: "list[bytes]") -> "list[Measurement]":
        """They end `now`, at the oximeter's own pace, or faster if the last packet leaves less room."""
        room = max(now - self._packet_at, 0)
        readings = self.add(now, b"")
        found = [each for packet in packets for each in self._measurements(packet)]
        pace = _BERRYMED_MS if self._decode is unchecked.decode_berrymed else _SECOND
        span = min(pace * len(found), room)
        for count, each in enumerate(found, 1):
            readings += self._take(now - span + span * count // len(found), each)
        return readings

    def flush(self, now: "int | None" = None) -> "list[Measurement]":
        """The reading of the second in hand: at once, or, given the time, only if that second is over."""
        held = self._held
        # A steep fall, flushed many times a second, must not run ahead of the clock.
        if held and held.at <= (self._packet_at + _SECOND if now is None else now - _SECOND):
            return self._give()
        return []

    def state(self) -> bytes:
        held = self._held and [getattr(self._held, name) for name in _FIELDS]
        rest = binascii.hexlify(self._rest).decode()
        times = [self._packet_at, self._measured_at, self._given_at]
        return json.dumps([_STATE_VERSION, rest, times, self._given_rank, self._battery, held]).encode()

    def _restore(self, state: bytes) -> None:
        try:
            version, rest, (packet_at, measured_at, given_at), rank, battery, held = json.loads(state)
            rest = binascii.unhexlify(rest)
        except (ValueError, TypeError):
            return
        if version == _STATE_VERSION:
            self._rest, self._given_rank, self._battery = rest, rank, battery
            self._packet_at, self._measured_at, self._given_at = packet_at, measured_at, given_at
            if held:
                self._held = Measurement()
                for name, value in zip(_FIELDS, held):
                    setattr(self._held, name, value)

    def _measurements(self, packet: bytes) -> "list[Measurement]":
        found, self._rest = self._decode(self._rest + packet)
        for each in found:
            if each.battery is not None:
                self._battery = each.battery
        return [each for each in found if each.spo2 or each.reason]

    def _take(self, at: int, measurement: Measurement) -> "list[Measurement]":
        if self._given_at is None:
            self._given_at = at - _SECOND
        second, latest = self._second_of(at), self._held.at if self._held else self._given_at
        if second == latest and at - self._measured_at >= _SLOW_MS and at - second >= _SECOND // 2:
            second += _SECOND  # the next second's, a little early
        self._measured_at = at
        readings = self._give() if second > latest else []
        if second <= self._given_at:
            if _rank(measurement) >= self._given_rank:
                return readings
            second = self._given_at + _SECOND  # too late for its own second, and too low to leave out
        if not self._held or _rank(measurement) <= _rank(self._held):
            measurement.at, self._held = second, measurement
        return readings

    def _second_of(self, at: int) -> int:
        return at - (at - (self._given_at or 0)) % _SECOND

    def _give(self) -> "list[Measurement]":
        held, self._held = self._held, None
        if not held:
            return []
        held.battery, self._given_at, self._given_rank = self._battery, held.at, _rank(held)
        return [held]


def _rank(measurement: Measurement) -> int:
    """The least stands for its second. An SpO2 that the ward would reject must not displace a true fall."""
    spo2 = measurement.spo2
    if spo2 is None:
        return _NO_SPO2 + (measurement.pulse is None)
    return spo2 if spo2 >= _LOWEST_LIKELY else 1001 + spo2
