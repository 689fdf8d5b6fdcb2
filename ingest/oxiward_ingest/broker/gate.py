"""Answers the broker's question at each connection: may this device come in, and to do what?"""

import asyncio
import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

import nats
from nats.aio.client import Client
from nats.aio.msg import Msg
from sqlalchemy.exc import SQLAlchemyError

from oxiward_core.database import Database, cause_of, shards
from oxiward_core.devices import pairings
from oxiward_core.intake import backlog_queue
from oxiward_core.operations import liveness
from oxiward_core.times import system_clock
from oxiward_ingest.broker import callout, retention, sessions, unanswered
from oxiward_ingest.broker.access import CALLOUT, BrokerAccess
from oxiward_ingest.broker.callout import Question
from oxiward_ingest.fault_log import FaultLog

log = logging.getLogger(__name__)

BEAT_EVERY_S = 4
ADMITTED_A_SECOND = 1000  # each costs the broker ten frames' work, and those who are in must still be heard
_BATCH = 100
_RETRY_S = 0.1
_FLUSH_WITHIN_S = 60  # it is for pings to tell a dead broker from a busy one
_LOOK_EVERY_S = 0.3  # nats-py does not call back on every way of closing


class Gate:
    def __init__(self, database: Database, access: BrokerAccess, worker: str) -> None:
        self._database = database
        self._access = access
        self._worker = worker
        self._signer = callout.Signer(access.seed)
        self._broker = FaultLog(log, "Devices cannot be admitted", "Devices are admitted again.")
        self._store = FaultLog(log, "Devices cannot be looked up", "Devices are looked up again.")

    def run(self, stop: threading.Event) -> None:
        asyncio.run(self._run(stop))

    async def _run(self, stop: threading.Event) -> None:
        serving, loop = asyncio.create_task(self._keep_serving()), asyncio.get_running_loop()

        def end() -> None:
            stop.wait()
            with suppress(RuntimeError):  # the loop has ended by itself
                loop.call_soon_threadsafe(serving.cancel)

        threading.Thread(target=end, daemon=True).start()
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
            await asyncio.sleep(_RETRY_S)

    async def _serve(self, link: Client) -> None:
        # Newest first: in a rush, the oldest would be answered just as the broker gave up on them.
        questions: asyncio.Queue[Question] = asyncio.LifoQueue()
        asked_about: set[int] = set()
        hanging_up: asyncio.Task[None] | None = None

        async def note(message: Msg) -> None:
            questions.put_nowait(question := Question.of(message.reply, message.data))
            if not (hanging_up and hanging_up.done()):
                asked_about.add(question.connection)

        await link.subscribe(CALLOUT, queue="gates", cb=note)
        await self._wait_for_sessions(link)
        self._broker.ended()

        hanging_up = asyncio.create_task(unanswered.hang_up(self._access, asked_about))
        answering = asyncio.create_task(self._answer(link, questions))
        beating = asyncio.create_task(self._beat())
        try:
            while link.is_connected and not answering.done():
                await asyncio.sleep(_LOOK_EVERY_S)
            if answering.done():
                answering.result()
            raise ConnectionError("the broker closed the connection")
        finally:
            for task in (hanging_up, answering, beating):
                task.cancel()
            await asyncio.to_thread(self._say_alive, False)

    async def _wait_for_sessions(self, link: Client) -> None:
        """Until every shard has its session, the broker would ack a frame and keep it for nobody."""
        while True:
            try:
                if len(await sessions.kept(link)) == shards.COUNT:
                    return await retention.take_over(link)
            except nats.errors.TimeoutError as error:  # a new link would lose the questions that wait
                self._broker.began(cause_of(error))
            await asyncio.sleep(_RETRY_S)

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

    async def _answer(self, link: Client, questions: asyncio.Queue[Question]) -> None:
        while True:
            waiting = [await questions.get()]
            while len(waiting) < _BATCH and not questions.empty():
                waiting.append(questions.get_nowait())
            if not (batch := [question for question in waiting if question.until > time.monotonic()]):
                continue
            pause = asyncio.create_task(asyncio.sleep(len(batch) / ADMITTED_A_SECOND))
            try:
                answers = await asyncio.to_thread(self._decide, batch)
            except SQLAlchemyError as error:
                self._store.began(cause_of(error))
                for question in reversed(batch):  # the broker will not ask again
                    questions.put_nowait(question)
                await asyncio.sleep(_RETRY_S)
                continue
            self._store.ended()
            for question, answer in zip(batch, answers, strict=True):
                await link.publish(question.reply_to, answer)
            # No faster than the broker takes them in, or they would go stale on the way, and our pings too.
            await link.flush(_FLUSH_WITHIN_S)
            await pause

    def _decide(self, questions: Sequence[Question]) -> list[bytes]:
        with self._database.read() as conn:
            barred = backlog_queue.barred(conn, system_clock())
            found = pairings.authenticate_each(conn, [(each.username, each.password) for each in questions])
        return [self._verdict(*each, barred) for each in zip(questions, found, strict=True)]

    def _verdict(self, question: Question, pairing: pairings.Pairing | None, barred: set[str]) -> bytes:
        if pairing is None:
            reason = "no pairing has this credential"
        elif pairing.ended_at is not None:
            reason = "the pairing has ended"
        elif pairing.id in barred:
            reason = "the device is flooding, and must wait a moment"
        elif question.client_id != pairing.client_id:
            # Under another's client id, a device would throw that client off, a worker included.
            # Only MQTT has a client id, so this also keeps a device off NATS's own protocol.
            reason = "the client id is not the pairing's own"
        else:
            return self._signer.admit(question, pairing.topic)
        return self._signer.refuse(question, reason)
