"""Runs NATS for `serve` and `broker`, and passes on what it says in the form of the other logs."""

import logging
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

from oxiward.running import renewal
from oxiward.supervisor import die_with_parent
from oxiward_core.base.settings import Settings
from oxiward_ingest.broker.config import ENVIRONMENT

log = logging.getLogger(__name__)

ROOM_TO_START = 8 * 2**20
LINES_A_MINUTE = 30  # one fault can bring a line for each of ten thousand devices
_LINE = re.compile(r"(?:\[\d+\] )?(?:[\d/]+ [\d:.]+ )?(?:\[(INF|WRN|ERR|FTL)\] )?(.*)")
_LEVELS = {"INF": logging.DEBUG, "WRN": logging.WARNING}
# After these it refuses every frame until it is restarted, even once the disk has room again.
_GIVEN_UP = re.compile(r"critical write error|JetStream out of .*resources|JetStream will be DISABLED", re.I)
_HARMLESS = "Plaintext passwords"  # they are generated, and in a file that only the owner reads


def run(program: Path, config: Path, settings: Settings, stop: threading.Event) -> None:
    if _is_full(settings.data_dir):
        log.error("The disk is full. The broker waits for room, and devices keep their frames meanwhile.")
    while _is_full(settings.data_dir):
        if stop.wait(0.2):
            return
    server = subprocess.Popen(
        [program, "--config", config],
        env={**ENVIRONMENT, **os.environ},
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        preexec_fn=die_with_parent,
    )

    def end() -> None:
        stop.wait()
        server.send_signal(signal.SIGINT)

    threading.Thread(target=end, daemon=True).start()
    renewal.watch(settings, stop, lambda *_: server.send_signal(signal.SIGHUP))
    minute = lines = 0
    for line in server.stderr or ():
        mark, text = found.groups() if (found := _LINE.match(line)) else (None, line)
        level = logging.DEBUG if _HARMLESS in text else _LEVELS.get(mark or "", logging.ERROR)
        if level > logging.DEBUG:
            now = int(time.monotonic() // 60)
            minute, lines = now, lines + 1 if now == minute else 1
        if has_given_up := _GIVEN_UP.search(text):
            server.kill()
        if has_given_up or mark == "FTL" or lines <= LINES_A_MINUTE:
            log.log(level, "%s", text)
        elif lines == LINES_A_MINUTE + 1 and level > logging.DEBUG:
            log.warning("The rest of this minute's messages from NATS are left out.")
    server.wait()
    if not stop.is_set():
        raise SystemExit(1)


def _is_full(folder: Path) -> bool:
    return shutil.disk_usage(folder).free < ROOM_TO_START
