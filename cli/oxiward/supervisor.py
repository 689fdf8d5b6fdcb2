"""Keeps child processes running: restarts what dies or freezes, and leaves none behind."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import wait
from typing import Any, Protocol

from oxiward.running import lifeline
from oxiward_core.base.settings import Settings
from oxiward_core.base.wakeup import Wakeup

log = logging.getLogger(__name__)

HURRIED_ROUND_S = 0.05
FIRST_BACKOFF_S = 0.2
LONGEST_BACKOFF_S = 10
STEADY_AFTER_S = 30
FROZEN_AFTER_S = 15
START_WITHIN_S = 60

# Forked children share the libraries already loaded, which halves start-up. Only Linux forks safely.
processes: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class Process(Protocol):
    """As much of `multiprocessing.Process` as is used."""

    @property
    def exitcode(self) -> int | None: ...
    @property
    def sentinel(self) -> int: ...
    def terminate(self) -> None: ...
    def kill(self) -> None: ...
    def join(self, timeout: float | None = None) -> None: ...
    def close(self) -> None: ...


@dataclass(frozen=True)
class Child:
    name: str
    run: lifeline.Run
    """Blocks until the event is set. It must pickle: a module's function, or a partial of one."""
    rest_s: float | None = None
    """With this, it may finish its work and end. It takes no memory until its next start, so much later."""


@dataclass(frozen=True)
class Program:
    """A child that is not Python. The others depend on it, so it stops last."""

    name: str
    launch: Callable[[], Process | None]
    """Returns nothing if it cannot start yet. It must pickle."""


@dataclass
class _Slot:
    child: Child | Program
    process: Process | None = None
    started_at: float = 0
    restart_at: float = 0
    backoff_s: float = FIRST_BACKOFF_S
    # The child zeroes this. The supervisor counts the seconds, so a suspended machine freezes nobody.
    silent_s: Any = None


class Supervisor:
    """Its process must have no other thread, and no open database connection between rounds: it forks."""

    def __init__(
        self, settings: Settings, children: Sequence[Child | Program], on_exit: Callable[[str], None]
    ) -> None:
        self._settings = settings
        self._slots = [_Slot(child) for child in children]
        self._on_exit = on_exit
        self._stopping = False
        self._signalled = Wakeup()

    def run(self, each_round: Callable[[], object]) -> None:
        """A round comes each second and when a child ends; far sooner if `each_round` returns true."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, self._note_signal)
        count_at = time.monotonic()
        try:
            while not self._stopping:
                for slot in self._slots:
                    self._tend(slot)
                if time.monotonic() >= count_at:
                    count_at = time.monotonic() + 1
                    self._end_frozen()
                self._wait(time.monotonic() + HURRIED_ROUND_S if each_round() else count_at)
        finally:
            for kind in (Child, Program):
                running = (slot for slot in self._slots if isinstance(slot.child, kind))
                _stop({slot.child.name: slot.process for slot in running if slot.process})

    def _note_signal(self, _number: int, _frame: object) -> None:
        self._stopping = True
        self._signalled.ring()

    def _wait(self, until: float) -> None:
        until = min([until, *(slot.restart_at for slot in self._slots if slot.process is None)])
        sentinels = [slot.process.sentinel for slot in self._slots if slot.process]
        wait([self._signalled.fileno(), *sentinels], max(0, until - time.monotonic()))

    def _tend(self, slot: _Slot) -> None:
        name, now = slot.child.name, time.monotonic()
        if slot.process is None:
            if now >= slot.restart_at:
                self._start(slot)
            return
        slot.process.join(0)
        if (status := slot.process.exitcode) is not None and not self._stopping:
            slot.process.close()
            slot.process = None
            if status == 0 and isinstance(slot.child, Child) and slot.child.rest_s:
                slot.restart_at, slot.backoff_s = now + slot.child.rest_s, FIRST_BACKOFF_S
                return
            if now - slot.started_at > STEADY_AFTER_S:
                slot.backoff_s = FIRST_BACKOFF_S
            how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            log.error("The %s process %s. Restarting it in %g s.", name, how, slot.backoff_s)
            slot.restart_at = now + slot.backoff_s
            slot.backoff_s = min(2 * slot.backoff_s, LONGEST_BACKOFF_S)
            self._on_exit(name)

    def _end_frozen(self) -> None:
        for slot in self._slots:
            if slot.process and slot.silent_s is not None:
                slot.silent_s.value += 1
                if slot.silent_s.value > FROZEN_AFTER_S:
                    log.error("The %s process has been frozen for %d s.", slot.child.name, FROZEN_AFTER_S)
                    slot.silent_s.value = 0
                    slot.process.kill()

    def _start(self, slot: _Slot) -> None:
        child = slot.child
        try:
            if isinstance(child, Child):
                slot.process = self._start_python(slot, child.run)
            elif sys.platform == "linux":
                slot.process = child.launch()
            else:
                slot.process = self._start_python(slot, partial(_keep, child))
        except OSError as error:
            log.error("The %s process cannot be started: %s.", child.name, error.strerror)
            slot.restart_at = time.monotonic() + LONGEST_BACKOFF_S
        else:
            slot.started_at = time.monotonic()
            slot.restart_at = slot.started_at + FIRST_BACKOFF_S

    def _start_python(self, slot: _Slot, run: lifeline.Run) -> Process:
        slot.silent_s = processes.RawValue("i", -START_WITHIN_S)  # a spawned child imports everything first
        arguments = (slot.child.name, run, self._settings, os.getpid(), slot.silent_s)
        process: multiprocessing.Process = processes.Process(
            name=slot.child.name, target=lifeline.live, args=arguments
        )
        # Held back until the child has its own handler, or it would take this one's and not stop.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        try:
            process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
        log.debug("Started the %s process.", slot.child.name, extra={"child": process.pid})
        return process


def _stop(running: dict[str, Process]) -> None:
    for process in running.values():
        process.terminate()
    deadline = time.monotonic() + lifeline.STOP_WITHIN_S
    for name, process in running.items():
        process.join(max(0, deadline - time.monotonic()))
        if process.exitcode is None:
            log.warning("The %s process did not stop when asked, and was killed.", name)
            process.kill()
            process.join()


def _keep(program: Program, _settings: Settings, stop: threading.Event) -> None:
    """Only Linux ends a program whose parent is killed. Elsewhere, a Python process between them does."""
    while (process := program.launch()) is None:
        if stop.wait(FIRST_BACKOFF_S):
            return
    while not stop.is_set():
        process.join(FIRST_BACKOFF_S)
        if process.exitcode is not None:
            raise SystemExit(1)
    _stop({program.name: process})
