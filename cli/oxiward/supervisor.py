"""Keeps child processes running: restarts what dies or freezes, and leaves none behind."""

import ctypes
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from multiprocessing.process import BaseProcess
from typing import Any

from oxiward.running import logs
from oxiward_core.base.settings import Settings

log = logging.getLogger(__name__)

POLL_S = 0.1
FIRST_BACKOFF_S = 0.2
LONGEST_BACKOFF_S = 10
STEADY_AFTER_S = 30
FROZEN_AFTER_S = 15
START_WITHIN_S = 60
STOP_WITHIN_S = 5
_PR_SET_PDEATHSIG = 1
_PR_SET_NAME = 15
_M_ARENA_MAX = -8

# Forked children share the libraries already loaded, which halves start-up. Only Linux forks safely.
_processes: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


@dataclass(frozen=True)
class Child:
    name: str
    run: Callable[[Settings, threading.Event], None]
    """Blocks until the event is set. It must pickle: a module's function, or a partial of one."""
    stops_last: bool = False


@dataclass
class _Slot:
    child: Child
    process: BaseProcess | None = None
    started_at: float = 0
    restart_at: float = 0
    backoff_s: float = FIRST_BACKOFF_S
    # The child zeroes this. It counts the supervisor's own rounds, so a suspended machine freezes nobody.
    silent_rounds: Any = field(default_factory=lambda: _processes.RawValue("i", 0))


class Supervisor:
    """Its process must have no other thread, and no open database connection between rounds: it forks."""

    def __init__(self, settings: Settings, children: Sequence[Child], on_exit: Callable[[str], None]) -> None:
        self._settings = settings
        self._slots = [_Slot(child) for child in children]
        self._on_exit = on_exit
        self._stopping = False

    def run(self, each_round: Callable[[], None]) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, self._note_signal)
        try:
            while not self._stopping:
                for slot in self._slots:
                    self._tend(slot)
                each_round()
                time.sleep(POLL_S)
        finally:
            for last in (False, True):
                _stop(
                    [slot.process for slot in self._slots if slot.process and slot.child.stops_last == last]
                )

    def _note_signal(self, _number: int, _frame: object) -> None:
        self._stopping = True

    def _tend(self, slot: _Slot) -> None:
        name, now = slot.child.name, time.monotonic()
        if slot.process is None:
            if now >= slot.restart_at:
                self._start(slot)
        elif (status := slot.process.exitcode) is not None and not self._stopping:
            if now - slot.started_at > STEADY_AFTER_S:
                slot.backoff_s = FIRST_BACKOFF_S
            how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            log.error("The %s process %s. Restarting it in %g s.", name, how, slot.backoff_s)
            slot.process.close()
            slot.process = None
            slot.restart_at = now + slot.backoff_s
            slot.backoff_s = min(2 * slot.backoff_s, LONGEST_BACKOFF_S)
            self._on_exit(name)
        else:
            slot.silent_rounds.value += 1
            if slot.silent_rounds.value > FROZEN_AFTER_S / POLL_S:
                log.error("The %s process has been frozen for %d s.", name, FROZEN_AFTER_S)
                slot.silent_rounds.value = 0
                slot.process.kill()

    def _start(self, slot: _Slot) -> None:
        arguments = (slot.child, self._settings, os.getpid(), slot.silent_rounds)
        process = _processes.Process(name=slot.child.name, target=_live, args=arguments)
        slot.silent_rounds.value = -int(START_WITHIN_S / POLL_S)  # a spawned child imports everything first
        # Held back until the child has its own handler, or it would take this one's and not stop.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        try:
            process.start()
        except OSError as error:
            log.error("The %s process cannot be started: %s.", slot.child.name, error.strerror)
            slot.restart_at = time.monotonic() + LONGEST_BACKOFF_S
            return
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
        slot.process, slot.started_at = process, time.monotonic()
        log.debug("Started the %s process.", slot.child.name, extra={"child": process.pid})


def _stop(processes: Sequence[BaseProcess]) -> None:
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + STOP_WITHIN_S
    for process in processes:
        process.join(max(0, deadline - time.monotonic()))
        if process.exitcode is None:
            log.warning("The %s process did not stop when asked, and was killed.", process.name)
            process.kill()
            process.join()


def die_with_parent() -> None:
    """On Linux, have the kernel kill this process when its parent goes, however it goes."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _live(child: Child, settings: Settings, parent: int, silent_rounds: Any) -> None:
    die_with_parent()
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.prctl(_PR_SET_NAME, f"oxi-{child.name}".encode())
        if hasattr(libc, "mallopt"):  # glibc gives each thread a heap of its own, and keeps them all
            libc.mallopt(_M_ARENA_MAX, 1)
    logs.configure(settings)

    stop = threading.Event()
    signals: list[int] = []  # a handler may not take the event's lock: the thread it broke into may hold it
    signal.signal(signal.SIGTERM, lambda number, _frame: signals.append(number))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    for number in (signal.SIGINT, signal.SIGHUP):  # a terminal sends these to all; the supervisor decides
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        while not signals and os.getppid() == parent:
            silent_rounds.value = 0
            time.sleep(POLL_S)
        stop.set()
        time.sleep(2 * STOP_WITHIN_S)
        os._exit(1)

    threading.Thread(target=watch, name="lifeline", daemon=True).start()
    try:
        child.run(settings, stop)
    except SystemExit:  # it has said why
        os._exit(1)
    except Exception:
        log.exception("The %s process failed.", child.name)
        os._exit(1)
    os._exit(0)  # without waiting for threads that are stuck on a socket or a lock
