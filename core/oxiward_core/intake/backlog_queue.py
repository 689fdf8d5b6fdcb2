"""Devices take turns. What one sends beyond its share of a batch is committed as it is, and judged later.

Keeping frames costs a small part of judging them, so a long backlog holds up nobody else on its shard.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, delete, func, select

from oxiward_core.base.time_units import MAX_AHEAD, MINUTE, SECOND
from oxiward_core.errors import Invalid
from oxiward_core.frames import decoding
from oxiward_core.intake.batch import Message
from oxiward_core.rules.limits import PROFILES
from oxiward_core.rules.placement import ends_badly
from oxiward_core.tables.patients import pairings
from oxiward_core.tables.system import barred_devices, waiting_frames

SHARE_BYTES = 64 * 1024
MAX_WAITING_BYTES = 64 * 2**20  # of one device: a month of ordinary frames
PATIENCE = 10 * SECOND  # after this, a device's present readings go ahead of its own backlog
BARRED_FOR = 2 * SECOND
_FRAME_COST_BYTES = 256
_TURNS_A_BATCH = 4

_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(list[Message]).decode
_row = waiting_frames.c
_QUEUES = select(
    _row.pairing_id, _row.shard, func.min(_row.key), func.min(_row.arrived_at), func.sum(_row.size)
).group_by(_row.pairing_id, _row.shard)


class _Queue(NamedTuple):
    first_key: int
    since: int
    size: int


@dataclass
class Turn:
    due: list[Message] = field(default_factory=list)
    """To be taken in this transaction."""
    refused: list[Message] = field(default_factory=list)
    """There was no room left to keep them."""
    more: bool = False


def take_turns(
    conn: Connection, by_topic: Mapping[str, Sequence[Message]], shards: Collection[int], now: int
) -> Turn:
    """Choose among new messages and those that wait on the shards. Each device's stay in their order."""
    queues = _queues(conn, shards)
    turn = Turn(more=len(queues) > 0)
    for messages in by_topic.values():
        queue = queues.get(messages[0].pairing_id) if queues else None
        if queue is None:
            if len(messages) == 1:
                turn.due += messages
                continue
            first, *later = _shares(messages)
            turn.due += first
        else:
            if abs(now - queue.since) > PATIENCE or queue.size >= MAX_WAITING_BYTES:
                present = next(_shares([message for message in messages if _is_present(message)]))
                turn.due += present
                ahead = set(map(id, present))
                messages = [message for message in messages if id(message) not in ahead]
            if queue.size >= MAX_WAITING_BYTES:
                newest = next(_shares([message for message in messages[::-1] if may_be_low(message)]))
                turn.due += newest[::-1]
                spared = set(map(id, newest))
                turn.refused += [message for message in messages if id(message) not in spared]
                continue
            later = list(_shares(messages)) if messages else []
        if later:
            _keep(conn, later)
            turn.more = True

    # The shortest first, so that a flood cannot hold up another device's backlog.
    if keys := [queue.first_key for queue in sorted(queues.values(), key=_size)[:_TURNS_A_BATCH]]:
        taken = delete(waiting_frames).where(waiting_frames.c.key.in_(keys))
        kept = conn.scalars(taken.returning(waiting_frames.c.messages))
        turn.due[:0] = [message for packed in kept for message in _unpack(packed)]
    return turn


def may_be_low(message: Message) -> bool:
    """Whether a frame is worth sparing when others are dropped. Its patient's own limits are not at hand."""
    try:
        return ends_badly(decoding.decode(message.payload), PROFILES["nhs_home"])
    except Invalid:
        return False


def bar(conn: Connection, pairing_id: str, now: int) -> None:
    gone = (barred_devices.c.pairing_id == pairing_id) | (barred_devices.c.until < now - MINUTE)
    conn.execute(delete(barred_devices).where(gone))
    conn.execute(barred_devices.insert().values(pairing_id=pairing_id, until=now + BARRED_FOR))


def barred(conn: Connection, now: int) -> set[str]:
    still = barred_devices.c.until.between(now, now + MINUTE)
    return set(conn.scalars(select(barred_devices.c.pairing_id).where(still)))


def waiting_bytes(conn: Connection) -> int:
    return int(conn.scalar(select(func.sum(waiting_frames.c.size))) or 0)


def _size(queue: _Queue) -> int:
    return queue.size


def _queues(conn: Connection, shards: Collection[int]) -> dict[str, _Queue]:
    return {
        pairing_id: _Queue(key, since, size)
        for pairing_id, shard, key, since, size in conn.execute(_QUEUES)
        if shard in shards
    }


def _shares(messages: Sequence[Message]) -> Iterator[list[Message]]:
    share: list[Message] = []
    cost = 0
    for message in messages:
        if cost >= SHARE_BYTES:
            yield share
            share, cost = [], 0
        share.append(message)
        cost += len(message.payload) + _FRAME_COST_BYTES
    yield share


def _is_present(message: Message) -> bool:
    """Only a right clock can show that. A wrong one's frames keep their order, which dates them."""
    try:
        frame = decoding.decode(message.payload)
    except Invalid:
        return False
    if frame.t is None:
        return True
    lag = message.arrived_at - frame.t - (len(frame.spo2) - 1) * frame.dt
    return -MAX_AHEAD <= lag < MINUTE


def _keep(conn: Connection, shares: Sequence[list[Message]]) -> None:
    pairing_id = shares[0][0].pairing_id
    shard = conn.scalar(select(pairings.c.shard).where(pairings.c.id == pairing_id))
    if shard is None:
        return  # its patient was erased
    rows = [
        {"arrived_at": share[0].arrived_at, "size": len(packed := _pack(share)), "messages": packed}
        for share in shares
    ]
    conn.execute(waiting_frames.insert().values(pairing_id=pairing_id, shard=shard), rows)
