"""Runs NATS for `serve` and `broker`, and passes on what it says in the form of the other logs."""

import logging
import math
import os
import re
import shutil
import signal
import subprocess
import time
from multiprocessing.connection import wait
from pathlib import Path

from oxiward.running.lifeline import die_with_parent
from oxiward.running.renewal import Renewal
from oxiward_core.base.settings import Settings
from oxiward_ingest.broker.config import ENVIRONMENT

log = logging.getLogger(__name__)

ROOM_TO_START = 8 * 2**20
LINES_A_MINUTE = 30  # one fault can bring a line for each of ten thousand devices
_LINE = re.compile(r"(?:\[\d+\] )?(?:[\d/]+ [\d:.]+ )?(?:\[(INF|WRN|ERR|FTL)\] )?(.*)")
_LEVELS = {"INF": logging.DEBUG, "WRN": logging.WARNING}
# After these it refuses every frame until it is restarted, even once the disk has room again.
_GIVEN_UP = re.compile(r"critical write error|JetStream out of .*resources|JetStream will be DISABLED", re.I)
# The passwords are generated, and in a file that only the owner reads. Version 0 is `oxiward doctor`'s check.
_HARMLESS = re.compile(r"Plaintext passwords|unacceptable protocol version of 0$")


def _as_the_brokers(record: logging.LogRecord) -> bool:
    record.processName = "broker"
    return True


log.addFilter(_as_the_brokers)


class Launcher:
    def __init__(self, program: Path, config: Path, settings: Settings) -> None:
        self._command: list[Path | str] = [program, "--config", config]
        self._settings = settings
        self._was_full = False

    def __call__(self) -> "Broker | None":
        is_full = shutil.disk_usage(self._settings.data_dir).free < ROOM_TO_START
        if is_full and not self._was_full:
            log.error("The disk is full. The broker waits for room, and devices keep their frames meanwhile.")
        self._was_full = is_full
        return None if is_full else Broker(self._command, self._settings)


class Broker:
    """It has no thread, since the supervisor forks: `join` does its work, and `sentinel` says when."""

    def __init__(self, command: list[Path | str], settings: Settings) -> None:
        self._renewal = Renewal(settings, lambda *_: self._server.send_signal(signal.SIGHUP))
        self._server = subprocess.Popen(
            command, env={**ENVIRONMENT, **os.environ}, stderr=subprocess.PIPE, preexec_fn=die_with_parent
        )
        assert self._server.stderr
        self._output = self._server.stderr
        self.sentinel = self._output.fileno()
        self._unfinished = b""
        self._minute = self._lines = 0

    @property
    def exitcode(self) -> int | None:
        return self._server.returncode

    def join(self, timeout: float | None = None) -> None:
        self._renewal.look()
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while self.exitcode is None:
            if wait([self.sentinel], min(max(0, deadline - time.monotonic()), 1)):
                self._read()
            else:
                self._server.poll()
            if time.monotonic() >= deadline:
                return

    def terminate(self) -> None:
        self._server.send_signal(signal.SIGINT)

    def kill(self) -> None:
        self._server.kill()

    def close(self) -> None:
        self._output.close()

    def _read(self) -> None:
        more = os.read(self.sentinel, 2**16)
        *lines, self._unfinished = (self._unfinished + (more or b"\n")).split(b"\n")
        for line in filter(None, lines):
            self._pass_on(line.decode(errors="replace"))
        if not more:
            self._server.poll()

    def _pass_on(self, line: str) -> None:
        mark, text = found.groups() if (found := _LINE.match(line)) else (None, line)
        level = logging.DEBUG if _HARMLESS.search(text) else _LEVELS.get(mark or "", logging.ERROR)
        if level > logging.DEBUG:
            now = int(time.monotonic() // 60)
            self._minute, self._lines = now, self._lines + 1 if now == self._minute else 1
        if has_given_up := _GIVEN_UP.search(text):
            self.kill()
        if has_given_up or mark == "FTL" or self._lines <= LINES_A_MINUTE:
            log.log(level, "%s", text)
        elif self._lines == LINES_A_MINUTE + 1 and level > logging.DEBUG:
            log.warning("The rest of this minute's messages from NATS are left out.")
