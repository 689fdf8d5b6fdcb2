"""A batch of MQTT messages becomes readings, rule state, alerts and notifications, in one transaction."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select

from oxiward_core import unreadable, waves
from oxiward_core.errors import Invalid
from oxiward_core.monitors import storage
from oxiward_core.monitors.memory import Link
from oxiward_core.readings import frames, store
from oxiward_core.readings.model import STATUSES, Readings
from oxiward_core.tables.patients import monitors, pairings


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
    readings: int = 0
    duplicates: int = 0
    set_aside: int = 0
    verdicts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By vital and status."""
    alert_delays: list[int] = field(default_factory=list)
    """For each alert opened, the milliseconds since the reading that decided it."""


def take(conn: Connection, messages: Sequence[Message], now: int) -> Tally:
    """Taking the same messages again changes nothing, unless they had to be placed by arrival."""
    senders = [message.pairing_id for message in messages]
    named = pairings.c.id.in_(bindparam("named", list(set(senders)), expanding=True))
    found = storage.lock(conn, monitors.c.patient_id.in_(select(pairings.c.patient_id).where(named)), now)
    paired = {link.pairing_id: (each, link) for each in found.values() if (link := each.memory.link)}
    tally = Tally()
    pending: defaultdict[int, list[Readings]] = defaultdict(list)
    for message, pairing_id in zip(messages, senders, strict=True):
        try:
            if pairing_id not in paired:
                raise Invalid("The frame came after its pairing had ended.")
            frame = frames.decode(message.payload, message.arrived_at)
        except Invalid as error:
            set_aside(conn, message, str(error))
            tally.set_aside += 1
            continue
        monitor, link = paired[pairing_id]
        stored = _already_stored(conn, link, frame, pending[link.source])
        pending[link.source] += monitor.take_frame(link, frame, stored, message.arrived_at)
        if frame.fault:
            set_aside(conn, message, frame.fault)
        if frame.wave:
            waves.keep(conn, monitor.book.patient_id, frame.wave, now)
        tally.frames += 1
        tally.duplicates += len(stored)

    batch = [(source, readings) for source, parts in pending.items() for readings in parts]
    store.add(conn, batch)
    storage.save(conn, found.values(), now)
    _count(tally, [readings for _, readings in batch])
    tally.alert_delays = [
        now - event.alert.opened_at
        for monitor in found.values()
        for event in monitor.book.events
        if event.type == "alert.opened"
    ]
    return tally


def set_aside(conn: Connection, message: Message, reason: str) -> None:
    unreadable.keep(conn, message.pairing_id, message.payload, reason, message.arrived_at)


def _already_stored(
    conn: Connection, link: Link, frame: frames.Frame, pending: Sequence[Readings]
) -> set[int]:
    first, last = frame.times[0], frame.times[-1]
    if first > link.stored_until:
        return set()
    # A placed frame is never a repeat: it steps past the taken times, a millisecond at a time.
    margin = 1000 if frame.placed else 0
    taken = store.stored_times(conn, link.source, first, last + margin)
    for readings in pending:
        if readings and readings.times[0] <= last + margin and readings.times[-1] >= first:
            taken.update(readings.times)
    if not frame.placed:
        return taken.intersection(frame.times)
    step = next((ms for ms in range(margin) if taken.isdisjoint(time + ms for time in frame.times)), 0)
    frame.times = [time + step for time in frame.times]
    return set()


def _count(tally: Tally, batch: Sequence[Readings]) -> None:
    spo2 = b"".join([readings.spo2.statuses for readings in batch])
    pulse = b"".join([readings.pulse.statuses for readings in batch])
    tally.readings = len(spo2)
    for code, status in enumerate(STATUSES):
        tally.verdicts["spo2", status] = spo2.count(code)
        tally.verdicts["pulse", status] = pulse.count(code)
