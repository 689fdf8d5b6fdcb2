"""One shard's connection to its persistent MQTT session, driven by the consumer's loop."""

import asyncio
import io
import logging
import secrets
import ssl
import time
from array import array
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from oxiward_core.database import shards
from oxiward_core.devices import pairings
from oxiward_core.intake import Message
from oxiward_ingest.broker import sessions
from oxiward_ingest.broker.access import CONNECT_TIMEOUT_S, USER, Address, BrokerAccess

log = logging.getLogger(__name__)

READ_BYTES = 64 * 1024  # from each shard in a round, so that a busy one cannot starve the rest
CROWDED_READ_BYTES = 4 * 2**20  # to reach the frames of others, behind one device's flood
SILENCE_S = 10  # a connection that brings no message for this long after a probe is dead
_PROMPT_S = 1
_KEEPALIVE_S = 60
_OPEN_WITHIN_S = 20
_PUBLISH, _DUP, _QOS, _RETAIN = 0x30, 0x08, 0x06, 0x01
_PUBACK = b"\x40\x02"
_PROBES_KEPT = 10_000
_REMEMBERED = 4096  # packet ids, which come in order; the broker leaves a quarter as many unacked


class Mute(ConnectionError):
    """The connection is up, and nothing comes down it."""


class Delivery(NamedTuple):
    connection: "ShardConnection"
    packet_id: int
    """Zero at QoS 0, which has no ack."""
    message: Message


class _BufferedClient(mqtt.Client):
    """paho keeps the session, through buffers. Frames skip it: it would add half to the cost of each."""

    incoming = io.BytesIO()
    outgoing: bytearray

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self.incoming.read(bufsize):
            return data
        raise BlockingIOError

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self.outgoing += buf
        return len(buf)


class ShardConnection:
    """Raises OSError once the connection is of no more use. It is never reconnected: a new one is made."""

    def __init__(
        self, shard: int, address: Address, access: BrokerAccess, *, clean: bool = False, client_id: str = ""
    ) -> None:
        self.shard = shard
        self.probe_topic = shards.topic(shard, "probe")
        self.subscribed = False
        self.closed = False
        self.has_more = False
        self._mark = secrets.token_hex(8).encode()
        self._waiting_since: float | None = time.monotonic()
        self._now = 0
        self._probes: deque[tuple[bytes, float]] = deque(maxlen=_PROBES_KEPT)
        self._behind = 0
        self._unread = b""
        self._arrived: list[Delivery] = []
        self._unacked: set[int] = set()
        self._recent = array("q", [0]) * _REMEMBERED

        client = self._client = _BufferedClient(
            CallbackAPIVersion.VERSION2,
            client_id=client_id or f"oxiward-ingest-{shard}",
            clean_session=clean,
            manual_ack=True,
            reconnect_on_failure=False,
        )
        client.outgoing = bytearray()
        client.connect_timeout = CONNECT_TIMEOUT_S
        client.username_pw_set(USER, access.password)
        if address.tls:
            client.tls_set_context(access.tls())
        client.on_subscribe = self._on_subscribe
        client.on_connect = self._on_connect
        client.connect(address.host, address.port, _KEEPALIVE_S)
        connected: Any = client.socket()
        self._socket = connected
        self._descriptor: int = connected.fileno()
        self.flush()

    def fileno(self) -> int:
        return self._descriptor

    def read(self, now: int, *, crowded: bool = False) -> list[Delivery]:
        limit = CROWDED_READ_BYTES if crowded else READ_BYTES
        data = bytearray()
        with suppress(BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            while len(data) < limit:
                if not (more := self._socket.recv(READ_BYTES)):
                    raise ConnectionError("the broker closed the connection")
                data += more
        self.has_more = len(data) >= READ_BYTES
        self._now = now
        self._note_delay()
        if self.has_more:
            self.excuse_silence()
        stream, at = self._unread + data, 0
        while bounds := _body_of_packet(stream, at):
            if stream[at] & 0xF0 == _PUBLISH:
                self._take(stream[at], stream[bounds[0] : bounds[1]])
            else:
                self._client.incoming = io.BytesIO(stream[at : bounds[1]])
                if code := self._client.loop_read():
                    raise ConnectionError(mqtt.error_string(code))
            at = bounds[1]
        self._unread = stream[at:]
        arrived, self._arrived = self._arrived, []
        return arrived

    def ack(self, packet_id: int) -> None:
        if packet_id and not self.closed:
            self._unacked.discard(packet_id)
            self._client.outgoing += _PUBACK + packet_id.to_bytes(2)

    def probe(self, now: int) -> None:
        """Send a mark through the broker. When it comes back, all that was published before it has too."""
        self._waiting_since = self._waiting_since or time.monotonic()
        if self.subscribed:
            self._probes.append((payload := b"%s %d" % (self._mark, now), time.monotonic()))
            self._client.publish(self.probe_topic, payload, qos=1)

    def probed_at(self, payload: bytes) -> int | None:
        """When a probe was sent, if by this connection. An earlier one's proves nothing."""
        mark, _, sent = payload.partition(b" ")
        return int(sent) if mark == self._mark else None

    def flush(self) -> None:
        self._client.loop_write()
        outgoing = self._client.outgoing
        with suppress(BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            while outgoing:
                del outgoing[: self._socket.send(outgoing)]

    def check(self) -> None:
        if self._waiting_since and time.monotonic() - self._waiting_since > SILENCE_S:
            raise Mute("probes are not coming back from the broker")

    def excuse_silence(self) -> None:
        self._waiting_since = None

    def close(self) -> None:
        self.closed = True
        with suppress(OSError):
            self.flush()
        self._socket.close()

    def close_once_answered(self) -> None:
        """By then the broker has ended any other connection under the same client id."""
        self._socket.settimeout(CONNECT_TIMEOUT_S)
        with suppress(OSError):
            self._socket.recv(1)
        self.close()

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if not reason.is_failure:
            client.subscribe(shards.topic(self.shard, "+"), qos=1)

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, reasons: Any, _more: Any) -> None:
        if reasons[0].value != 1:
            raise ConnectionError("the broker refused the subscription")
        self.subscribed = True
        self.probe(self._now)

    def _take(self, flags: int, body: bytes) -> None:
        topic_end = 2 + int.from_bytes(body[:2])
        id_end = topic_end + 2 if flags & _QOS else topic_end
        topic, payload = body[2:topic_end].decode(errors="replace"), body[id_end:]
        packet_id = int.from_bytes(body[topic_end:id_end])
        self._waiting_since = None
        if flags & _RETAIN:  # a replay, at subscription, of a frame that came in its own time
            self.ack(packet_id)
            return
        if packet_id:
            # The broker repeats what waits long for its ack. A frame with no time would be stored twice.
            slot, fingerprint = packet_id % _REMEMBERED, hash((packet_id, topic, payload))
            if flags & _DUP and fingerprint == self._recent[slot]:
                if packet_id not in self._unacked:
                    self.ack(packet_id)
                return
            self._recent[slot] = fingerprint
            self._unacked.add(packet_id)
        if topic == self.probe_topic and any(payload == sent for sent, _ in self._probes):
            while self._probes.popleft()[0] != payload:
                continue
            self._note_delay()
        message = Message(topic, payload, self._now - self._behind)
        self._arrived.append(Delivery(self, packet_id, message))

    def _note_delay(self) -> None:
        """What comes before a probe was published before it. Our own delay must not pass for a slow clock."""
        waited_s = time.monotonic() - self._probes[0][1] if self._probes else 0
        self._behind = round(1000 * waited_s) if waited_s > _PROMPT_S else 0


def _body_of_packet(stream: bytes, at: int) -> tuple[int, int] | None:
    """Where the body of the MQTT packet at `at` starts and ends, once all of it has come."""
    size = 0
    for i, byte in enumerate(stream[at + 1 : at + 5]):
        size |= (byte & 127) << 7 * i
        if byte < 128:
            start = at + 2 + i
            return (start, start + size) if start + size <= len(stream) else None
    return None


def open_connections(wanted: set[int], mute: set[int], access: BrokerAccess) -> list[ShardConnection]:
    """Connect each shard so that its frames come in order, whatever became of the last connection."""
    return asyncio.run(asyncio.wait_for(_open_connections(wanted, mute, access), _OPEN_WITHIN_S))


async def _open_connections(wanted: set[int], mute: set[int], access: BrokerAccess) -> list[ShardConnection]:
    addresses = secrets.SystemRandom().sample(access.mqtt, len(access.mqtt))
    link = await access.connect()
    try:
        kept = {shard: session for shard, session in (await sessions.kept(link)).items() if shard in wanted}
        for shard in (mute & wanted) - kept.keys():
            # Damaged files can leave a session that keeps nothing, whatever it subscribes to.
            log.error("The broker had lost the session of shard %d. It is made anew.", shard)
            _connect(shard, addresses, access, clean=True).close_once_answered()
        if occupied := [shard for shard, session in kept.items() if session.connected]:
            # A frozen worker's connection lives on, and would swallow what is rewound.
            for shard in occupied:
                _connect(shard, addresses, access).close_once_answered()
            raise ConnectionError("an earlier connection still held a shard")
        await asyncio.gather(
            *(sessions.rewind(link, session) for session in kept.values() if session.unacked)
        )
    finally:
        await link.close()
    return [_connect(shard, addresses, access) for shard in wanted]


def cut_off(pairing_ids: Collection[str], access: BrokerAccess) -> None:
    """Close these devices' connections, by taking their client ids."""
    for pairing_id in pairing_ids:
        with suppress(OSError):
            stand_in = pairings.Pairing(pairing_id, "", 0, None).client_id
            _connect(0, list(access.mqtt), access, clean=True, client_id=stand_in).close_once_answered()


def _connect(shard: int, addresses: list[Address], access: BrokerAccess, **options: Any) -> ShardConnection:
    while True:
        try:
            return ShardConnection(shard, addresses[0], access, **options)
        except OSError:
            del addresses[0]
            if not addresses:
                raise
