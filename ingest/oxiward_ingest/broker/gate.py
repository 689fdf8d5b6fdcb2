"""Answers the broker's question at each connection: may this device come in, and to do what?"""

import asyncio
import base64
import json
import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import nats
import nkeys
from nats.aio.client import Client
from nats.aio.msg import Msg
from sqlalchemy.exc import SQLAlchemyError

from oxiward_core.database import Database, cause_of, shards
from oxiward_core.devices import pairings
from oxiward_core.intake import backlog_queue
from oxiward_core.operations import liveness
from oxiward_core.times import system_clock
from oxiward_ingest.broker import retention, sessions
from oxiward_ingest.broker.access import ACCOUNT, BrokerAccess
from oxiward_ingest.fault_log import FaultLog

log = logging.getLogger(__name__)

BEAT_EVERY_S = 4
_QUESTIONS = "$SYS.REQ.USER.AUTH"
_BATCH = 50
ADMITTED_A_SECOND = 500  # each costs the broker ten frames' work, and those who are in come first


class _Question(NamedTuple):
    message: Msg
    until: float
    """Just before the broker stops waiting for the answer."""

    @classmethod
    def of(cls, message: Msg) -> "_Question":
        claims = _claims(message.data)  # not kept: ten thousand can wait at once
        patience_s = claims["exp"] - claims["iat"] - 0.5  # a length, since its clock is not ours
        return cls(message, time.monotonic() + patience_s)


class Gate:
    def __init__(self, database: Database, access: BrokerAccess, worker: str) -> None:
        self._database = database
        self._access = access
        self._worker = worker
        self._key = nkeys.from_seed(access.seed.encode())
        self._broker = FaultLog(log, "Devices cannot be admitted", "Devices are admitted again.")
        self._store = FaultLog(log, "Devices cannot be looked up", "Devices are looked up again.")

    def run(self, stop: threading.Event) -> None:
        asyncio.run(self._run(stop))

    async def _run(self, stop: threading.Event) -> None:
        serving = asyncio.create_task(self._keep_serving())
        while not stop.is_set() and not serving.done():
            await asyncio.sleep(0.1)
        serving.cancel()
        with suppress(asyncio.CancelledError):
            await serving

    async def _keep_serving(self) -> None:
        while True:
            try:
                link = await self._access.connect()
                try:
                    await self._serve(link)
                finally:
                    await link.close()
            except (OSError, nats.errors.Error) as error:
                self._broker.began(cause_of(error))
            await asyncio.sleep(0.1)

    async def _serve(self, link: Client) -> None:
        # Newest first: in a rush, the oldest would be answered just as the broker gave up on them.
        questions: asyncio.Queue[_Question] = asyncio.LifoQueue()

        async def note(message: Msg) -> None:
            questions.put_nowait(_Question.of(message))

        await link.subscribe(_QUESTIONS, queue="gates", cb=note)
        # Until every shard has its session, the broker would ack a frame and keep it for nobody.
        while len(await sessions.kept(link)) < shards.COUNT:
            await asyncio.sleep(0.1)
        await retention.take_over(link)
        self._broker.ended()

        answering = asyncio.create_task(self._answer(link, questions))
        beating = asyncio.create_task(self._beat())
        try:
            while link.is_connected and not answering.done():
                await asyncio.sleep(0.1)
            if answering.done():
                answering.result()
            raise ConnectionError("the broker closed the connection")
        finally:
            answering.cancel()
            beating.cancel()
            await asyncio.to_thread(self._say_alive, False)

    async def _beat(self) -> None:
        while True:
            await asyncio.to_thread(self._say_alive, True)
            await asyncio.sleep(BEAT_EVERY_S)

    def _say_alive(self, alive: bool) -> None:
        # The consumer reports a database that cannot be written. Devices are admitted all the same.
        with suppress(SQLAlchemyError), self._database.write() as conn:
            if alive:
                liveness.beat(conn, "gate", self._worker, system_clock())
            else:
                liveness.leave(conn, "gate", self._worker)

    async def _answer(self, link: Client, questions: asyncio.Queue[_Question]) -> None:
        while True:
            waiting = [await questions.get()]
            while len(waiting) < _BATCH and not questions.empty():
                waiting.append(questions.get_nowait())
            batch = [question for question in waiting if question.until > time.monotonic()]
            pause = asyncio.create_task(asyncio.sleep(len(batch) / ADMITTED_A_SECOND))
            try:
                answers = await asyncio.to_thread(self._decide, [question.message.data for question in batch])
            except SQLAlchemyError as error:
                self._store.began(cause_of(error))
                continue
            self._store.ended()
            for question, answer in zip(batch, answers, strict=True):
                await question.message.respond(answer)
            # No faster than the broker takes them in, or they would go stale on the way, and our pings too.
            await link.flush()
            await pause

    def _decide(self, questions: Sequence[bytes]) -> list[bytes]:
        answers = []
        with self._database.read() as conn:
            barred = backlog_queue.barred(conn, system_clock())
            for question in questions:
                asked = _claims(question)["nats"]
                username, password = (asked["connect_opts"].get(name, "") for name in ("user", "pass"))
                is_plain = username.isascii() and username.isprintable()
                pairing = pairings.authenticate(conn, username, password) if is_plain else None
                answer: dict[str, Any] = {"type": "authorization_response", "version": 2}
                if pairing is None:
                    answer["error"] = "no pairing has this credential"
                elif pairing.ended_at is not None:
                    answer["error"] = "the pairing has ended"
                elif pairing.id in barred:
                    answer["error"] = "the device is flooding, and must wait a moment"
                elif asked["client_info"].get("mqtt_id") != pairing.client_id:
                    # Under another's client id, a device would throw that client off, a worker included.
                    answer["error"] = "the client id is not the pairing's own"
                else:
                    answer["jwt"] = self._sign(asked["user_nkey"], ACCOUNT, _permissions(pairing.topic))
                answers.append(self._sign(asked["user_nkey"], asked["server_id"]["id"], answer).encode())
        return answers

    def _sign(self, subject: str, audience: str, claims: dict[str, Any]) -> str:
        body = {
            "iat": system_clock() // 1000,
            "iss": self._key.public_key.decode(),
            "sub": subject,
            "aud": audience,
            "nats": claims,
        }
        signed = b".".join(
            _base64(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body)
        )
        return (signed + b"." + _base64(self._key.sign(signed))).decode()


def _claims(token: bytes) -> Any:
    return json.loads(base64.urlsafe_b64decode(token.split(b".")[1] + b"=="))


def _permissions(topic: str) -> dict[str, Any]:
    return {
        "type": "user",
        "version": 2,
        "pub": {"allow": [sessions.subject_of(topic)]},
        "sub": {"deny": [">"]},
        "allowed_connection_types": ["MQTT"],
        "subs": -1,
        "data": -1,
        "payload": -1,
    }


def _base64(data: bytes) -> bytes:
    return base64.urlsafe_b64encode(data).rstrip(b"=")
