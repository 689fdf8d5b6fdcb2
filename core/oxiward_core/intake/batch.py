"""A batch of messages becomes readings, rule state, alerts and notifications, in one transaction."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import NamedTuple

from sqlalchemy import Connection

from oxiward_core.base.reading import STATUSES, RawValues, Readings
from oxiward_core.base.time_units import EARLIEST, MAX_AHEAD
from oxiward_core.database import is_outage
from oxiward_core.errors import Invalid
from oxiward_core.frames import decoding
from oxiward_core.intake import faulty_frames
from oxiward_core.monitors import late_readings, storage
from oxiward_core.readings import store, waves
from oxiward_core.rules.joining import joined
from oxiward_core.rules.memory import Link
from oxiward_core.rules.monitor import Monitor
from oxiward_core.rules.placement import ends_badly, place

log = logging.getLogger(__name__)

FAILED = "Oxiward failed while storing this frame: see its log."
MOVED = "Kept, but not at the time that it gave: `t` must be in Unix milliseconds, by a clock that is right."


class Message(NamedTuple):
    topic: str
    payload: bytes
    arrived_at: int

    @property
    def pairing_id(self) -> str:
        return self.topic.rpartition("/")[2]


@dataclass
class Tally:
    frames: int = 0
    backlog: int = 0
    """Of the frames, how many were old, and in order."""
    readings: int = 0
    duplicates: int = 0
    set_aside: int = 0
    verdicts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By vital and status."""
    alert_delays: list[int] = field(default_factory=list)
    """For each alert opened, the milliseconds since the reading that decided it."""
    fault: str | None = None
    """What was wrong with the last frame that had a fault."""


def take(conn: Connection, messages: Sequence[Message], now: int) -> Tally:
    """Taking the same messages again changes nothing, unless they have no usable time."""
    waiting: defaultdict[str, list[Message]] = defaultdict(list)
    for message in messages:
        waiting[message.pairing_id].append(message)
    tally = Tally()
    for found in storage.lock_paired(conn, list(waiting), now):
        _take_group(conn, found.values(), waiting, tally, now)
    for message in chain.from_iterable(waiting.values()):
        _reject(conn, message, "The frame came after its pairing had ended.", tally)
    return tally


def take_apart(conn: Connection, messages: Sequence[Message], now: int) -> list[Tally]:
    """Halve a batch that fails until the frames to blame stand alone, and set those aside."""
    try:
        with conn.begin_nested():
            return [take(conn, messages, now)]
    except Exception as error:
        if is_outage(error):
            raise
        if len(messages) == 1:
            log.exception("A frame on %s cannot be stored, and is rejected.", messages[0].topic)
            set_aside(conn, messages[0], FAILED)
            return [Tally(set_aside=1, fault=FAILED)]
    half = len(messages) // 2
    return take_apart(conn, messages[:half], now) + take_apart(conn, messages[half:], now)


def set_aside(conn: Connection, message: Message, reason: str) -> None:
    faulty_frames.keep(conn, message.pairing_id, message.payload, reason, message.arrived_at)


def _take_group(
    conn: Connection, group: Collection[Monitor], waiting: dict[str, list[Message]], tally: Tally, now: int
) -> None:
    """It takes the messages of these patients' devices out of `waiting`."""
    linked = [(monitor, link) for monitor in group if (link := monitor.memory.link)]
    batch = [
        (link.source, readings)
        for monitor, link in linked
        for readings in _judge(conn, monitor, link, waiting.pop(link.pairing_id, ()), tally)
    ]
    store.add(conn, batch)
    for monitor, link in linked:
        if monitor.late:
            late_readings.search(conn, monitor, link.source)
    storage.save(conn, group, now)
    _count(tally, [readings for _, readings in batch])
    tally.alert_delays += [
        now - event.alert.opened_at
        for monitor in group
        for event in monitor.tracker.events
        if event.type == "alert.opened"
    ]


def _judge(
    conn: Connection, monitor: Monitor, link: Link, messages: Sequence[Message], tally: Tally
) -> list[Readings]:
    """One device's messages, in their order. Returns the readings to store."""
    limits, now = monitor.memory.plan.limits, monitor.tracker.now
    readable, frames, arrivals = [], [], []
    for message in messages:
        try:
            frame = decoding.decode(message.payload)
            if frame.other_version and not ends_badly(frame, limits):  # it can warn, but not reassure
                raise Invalid("The frame cannot be read: `v` must be 1.")
        except Invalid as error:
            _reject(conn, message, str(error), tally)
        else:
            readable.append(message)
            frames.append(frame)
            arrivals.append(message.arrived_at if message.arrived_at < now else now)
    tally.frames += len(frames)

    judged: list[Readings] = []
    stored = partial(_stored, conn, link.source, judged)
    for at, frame in joined(frames, arrivals, link.history):
        arrived_at = arrivals[at]
        placement = place(frame, arrived_at, link.history, stored, limits)
        tally.duplicates += len(frame.spo2) - len(placement.times)
        if not placement.times:
            continue
        judged.append(monitor.take_frame(link, placement, arrived_at))
        if placement.reason == "catching_up":
            tally.backlog += frame.parts
        if placement.moved and frame.t is not None:  # staff learn of it from the `device_clock` alert
            tally.fault = MOVED
        if frame.fault:
            tally.fault = f"Kept, with a fault: {frame.fault}"
            set_aside(conn, readable[at], tally.fault)
        if wave := frame.wave:
            if placement.moved or wave.t is None or not EARLIEST <= wave.t <= arrived_at + MAX_AHEAD:
                wave.t = placement.times[-1] - wave.duration
            waves.keep(conn, monitor.tracker.patient_id, wave, now)
    return judged


def _reject(conn: Connection, message: Message, reason: str, tally: Tally) -> None:
    set_aside(conn, message, reason)
    tally.set_aside, tally.fault = tally.set_aside + 1, reason


def _stored(conn: Connection, source: int, pending: Sequence[Readings], start: int, end: int) -> RawValues:
    found = store.raw_values(conn, source, start, end)
    for each in pending:
        if each.times[0] <= end and each.times[-1] >= start:
            shift = each.extras.get("shift", (None,))[0]
            for time, spo2, pulse in zip(each.times, each.spo2.raw, each.pulse.raw, strict=True):
                had = found.get(time, (None, None))
                found[time] = had[0] if spo2 is None else spo2, had[1] if pulse is None else pulse, shift
    return found


def _count(tally: Tally, batch: Sequence[Readings]) -> None:
    spo2 = b"".join([readings.spo2.statuses for readings in batch])
    pulse = b"".join([readings.pulse.statuses for readings in batch])
    tally.readings += len(spo2)
    for code, status in enumerate(STATUSES):
        tally.verdicts["spo2", status] += spo2.count(code)
        tally.verdicts["pulse", status] += pulse.count(code)
