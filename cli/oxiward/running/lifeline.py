"""A supervised process's side: it shows that it lives, stops when asked, and never outlives its parent."""

import ctypes
import itertools
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from oxiward.running import logs, memory
from oxiward_core.base.settings import Settings
from oxiward_core.base.wakeup import Wakeup

log = logging.getLogger(__name__)

Run = Callable[[Settings, threading.Event], None]

STOP_WITHIN_S = 5
_PR_SET_PDEATHSIG = 1
_PR_SET_NAME = 15


def die_with_parent() -> None:
    """On Linux, have the kernel kill this process when its parent goes, however it goes."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def live(name: str, run: Run, settings: Settings, parent: int, silent_s: Any) -> None:
    die_with_parent()
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_NAME, f"oxi-{name}".encode())
    memory.prepare_process()
    logs.configure(settings)

    stop = threading.Event()
    asked = Wakeup()  # a handler may not take the event's lock: the thread it broke into may hold it
    signal.signal(signal.SIGTERM, lambda _number, _frame: asked.ring())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    for number in (signal.SIGINT, signal.SIGHUP):  # a terminal sends these to all; the supervisor decides
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        for second in itertools.count(1):
            silent_s.value = 0
            if os.getppid() != parent or asked.wait(1):
                break
            memory.tidy(second)
        stop.set()
        time.sleep(2 * STOP_WITHIN_S)
        os._exit(1)

    threading.Thread(target=watch, name="lifeline", daemon=True).start()
    try:
        run(settings, stop)
    except SystemExit:  # it has said why
        os._exit(1)
    except Exception:
        log.exception("The %s process failed.", name)
        os._exit(1)
    os._exit(0)  # without waiting for threads that are stuck on a socket or a lock
