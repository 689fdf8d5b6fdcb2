"""The loops that run beside the consumer, each on a thread of its own."""

import asyncio
import logging
import shutil
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path

from oxiward_core import upkeep
from oxiward_core.base.settings import Settings
from oxiward_core.care import check_reminders
from oxiward_core.database import Database, cause_of, is_outage
from oxiward_core.intake import packet_streams
from oxiward_core.monitors import deadlines
from oxiward_core.notify import subscriptions
from oxiward_core.operations import liveness, upkeep_watch
from oxiward_core.times import system_clock
from oxiward_ingest.broker import retention
from oxiward_ingest.broker.access import BrokerAccess
from oxiward_ingest.fault_log import FaultLog

log = logging.getLogger(__name__)

BEAT_EVERY_S = 4
PHONES_EVERY_S = 5
UPKEEP_EVERY_S = 60
UPKEEP_HUNG_AFTER_S = 300
UPKEEP_FAILS = (
    "Background maintenance is failing or overdue, "
    "so a slow fall from a patient's baseline may not be noticed."
)


class PeriodicTask(threading.Thread):
    """Calls `step` again and again, and at once when it returns a true value. No failure ends it."""

    def __init__(self, name: str, every_s: float, step: Callable[[], object], stop: threading.Event) -> None:
        super().__init__(name=name, daemon=True)
        self._every_s = every_s
        self._step = step
        self._stopping = stop
        self.failures = 0

    def run(self) -> None:
        trouble = FaultLog(log, f"The {self.name} cannot run", f"The {self.name} runs again.")
        while not self._stopping.is_set():
            try:
                has_more = self._step()
            except Exception as error:
                has_more = False
                if not self.failures and not is_outage(error):
                    log.exception("The %s failed.", self.name)
                self.failures += 1
                trouble.began(cause_of(error))
            else:
                self.failures = 0
                trouble.ended()
            # Never quite at once: on SQLite, others are waiting for the one write lock.
            self._stopping.wait(0.05 if has_more else self._every_s)


def start_ingest_tasks(settings: Settings, database: Database, worker: str, stop: threading.Event) -> None:
    def check_deadlines() -> int:
        with database.read() as conn:
            due = deadlines.find(conn, system_clock())
            has_checks = packet_streams.any_to_finish(conn, system_clock())
        met = 0
        if due:
            with database.write() as conn:
                met += deadlines.meet(conn, due, system_clock())
        if has_checks:
            with database.write() as conn:
                met += packet_streams.finish_checks(conn, system_clock())
        return met

    def look_after_phones() -> bool:
        with database.read() as conn:
            slots = check_reminders.due(conn, system_clock())
        with database.write() as conn:
            subscriptions.end_lapsed(conn, system_clock())
        if slots:
            with database.write() as conn:
                check_reminders.remind(conn, slots, system_clock())
        return len(slots) == check_reminders.BATCH

    watch = PeriodicTask("silence watch", 1, check_deadlines, stop)
    phones = PeriodicTask("watch on checks and duty", PHONES_EVERY_S, look_after_phones, stop)

    if not database.is_sqlite:
        PeriodicTask("watch on frozen workers", 2, database.end_frozen_workers, stop).start()

    def report() -> None:
        faults = [disk_fault(settings.data_dir, settings.disk_warning_mb)]
        if watch.failures > 2:
            faults.append("Silent devices are not being noticed, and reminders are not being sent.")
        if phones.failures > 2:
            faults.append("Patients are not being reminded of their checks.")
        with database.write() as conn:
            if upkeep_watch.look(conn, system_clock()):
                liveness.beat(conn, "upkeep", worker, system_clock(), UPKEEP_FAILS)
            liveness.beat(conn, "chores", worker, system_clock(), " ".join(filter(None, faults)) or None)

    for task in (watch, phones, PeriodicTask("self-check", BEAT_EVERY_S, report, stop)):
        task.start()


def start_trimming(access: BrokerAccess, stop: threading.Event) -> None:
    trimmer = retention.Trimmer()

    async def trim() -> None:
        link = await access.connect()
        try:
            await trimmer.trim(link)
        finally:
            await link.close()

    PeriodicTask(
        "trimming of the broker's frames", retention.TRIM_EVERY_S, lambda: asyncio.run(trim()), stop
    ).start()


def run_upkeep(database: Database, worker: str, stop: threading.Event) -> None:
    """Returns once it has gone well, and exits if it hangs.

    It is for a process of its own: beside a thread that packs, the consumer waits for the GIL at every row.
    """
    moved = threading.Event()

    def note_progress() -> None:
        if threading.current_thread() is tidying:
            moved.set()

    def tidy() -> None:
        note_progress()  # a database that cannot be reached is a failure, and no hang
        with database.read():  # until it has connected, a new process has not asked PostgreSQL for the time
            now = system_clock()
        upkeep.run(database, now)
        with database.write() as conn:
            upkeep_watch.note_finished(conn)
            liveness.prune(conn, system_clock())
        stop.set()

    def report() -> None:
        if tidying.failures > 1:
            with database.write() as conn:
                liveness.beat(conn, "upkeep", worker, system_clock(), UPKEEP_FAILS)

    tidying = PeriodicTask("upkeep", UPKEEP_EVERY_S, tidy, stop)
    database.after_each_transaction(note_progress)
    for task in (tidying, PeriodicTask("check on upkeep", BEAT_EVERY_S, report, stop)):
        task.start()
    _exit_if_hung(tidying, moved, stop)


def _exit_if_hung(task: PeriodicTask, moved: threading.Event, stop: threading.Event) -> None:
    """A long run is many short transactions. Waits are counted, so a suspended machine hangs nothing."""
    still_s = 0.0
    while not stop.wait(BEAT_EVERY_S):
        if moved.is_set():
            moved.clear()
            still_s = 0
        elif (still_s := still_s + BEAT_EVERY_S) >= UPKEEP_HUNG_AFTER_S:
            where = "".join(traceback.format_stack(sys._current_frames().get(task.ident or 0)))
            log.error("The %s has hung for %d s, at:\n%s", task.name, still_s, where)
            stop.set()
            raise SystemExit(1)


def disk_fault(folder: Path, warning_mb: int) -> str | None:
    if not folder.is_dir():  # a worker on PostgreSQL and an outside broker keeps nothing on its own disk
        return None
    free_mb = shutil.disk_usage(folder).free // 2**20
    if free_mb >= warning_mb:
        return None
    return f"The server's disk is nearly full ({free_mb} MB left). When it fills, no readings can be stored."
