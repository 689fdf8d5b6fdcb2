"""What NATS knows of the shards' persistent sessions, which MQTT itself cannot ask."""

import json
from dataclasses import dataclass
from typing import Any

from nats.aio.client import Client

from oxiward_core.database import shards
from oxiward_ingest.broker.access import FRAME_STREAM

_TIMEOUT_S = 2
_STREAM_NOT_FOUND = 10059


@dataclass(frozen=True)
class Kept:
    consumer: str
    unacked: int
    connected: bool
    acked_up_to: int


def subject_of(topic: str) -> str:
    return topic.replace("/", ".")


_SHARD_BY_FILTER = {f"$MQTT.msgs.{subject_of(shards.topic(n, '*'))}": n for n in range(shards.COUNT)}


async def kept(link: Client) -> dict[int, Kept]:
    """The shards for which the broker keeps frames while no worker listens."""
    listing = await ask(link, f"CONSUMER.LIST.{FRAME_STREAM}")
    if listing.get("missing"):
        raise ConnectionError("the broker's nodes are choosing a leader")
    return {
        shard: Kept(
            consumer["name"],
            consumer["num_ack_pending"],
            consumer.get("push_bound", False),
            consumer["ack_floor"]["stream_seq"],
        )
        for consumer in listing.get("consumers") or ()
        if (shard := _SHARD_BY_FILTER.get(consumer["config"].get("filter_subject"))) is not None
    }


async def rewind(link: Client, session: Kept) -> None:
    """Have frames that were delivered and never acked sent again, first and in order.

    Left alone, NATS sends them only when their ack is overdue, behind newer ones. They would then be
    judged as backlog, and a fall that they hold would be taken as already over.
    """
    await ask(link, f"CONSUMER.RESET.{FRAME_STREAM}.{session.consumer}")


async def ask(link: Client, subject: str, request: dict[str, Any] | None = None) -> dict[str, Any]:
    body = json.dumps(request).encode() if request else b""
    reply: dict[str, Any] = json.loads((await link.request(f"$JS.API.{subject}", body, _TIMEOUT_S)).data)
    if (error := reply.get("error")) and error.get("err_code") != _STREAM_NOT_FOUND:
        raise ConnectionError(error.get("description"))
    return reply
