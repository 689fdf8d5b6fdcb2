"""Commands run by tests: each on free ports, in a process group of its own."""

import os
import random
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from tests.support.network import Loopback

OXIWARD = str(Path(sys.executable).with_name("oxiward"))


def free_port():
    """From below the range that the kernel gives to outgoing connections, which would take it meanwhile."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def eventually(check, timeout=60, what=None):
    """Poll until `check` returns something true, and return that. A server that is down counts as false."""
    deadline = time.monotonic() + timeout
    while True:
        with suppress(httpx.TransportError):
            if found := check():
                return found
        assert time.monotonic() < deadline, f"Not within {timeout} s: {what() if what else check}"
        time.sleep(0.1)


def now_ms():
    return time.time_ns() // 1_000_000


def environment(**more):
    return {name: value for name, value in os.environ.items() if not name.startswith("OXIWARD_")} | more


def oxiward(*arguments, **env):
    """Run a command to its end."""
    command = [OXIWARD, *map(str, arguments)]
    return subprocess.run(command, env=environment(**env), capture_output=True, text=True, timeout=120)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Service:
    """A long-running command in a process group of its own, with its output in a file."""

    def __init__(self, command, log_path, env=None, cwd=None, host=None):
        self.host = host or Loopback()
        self.command = [str(word) for word in command]
        self.log_path = Path(log_path)
        self.env = env or {}
        self.cwd = cwd
        self.process = None

    def launch(self):
        with self.log_path.open("ab") as log, self.host.entered():
            self.process = subprocess.Popen(
                self.command,
                env=environment(**self.env),
                cwd=self.cwd,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return self

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def give_own_clock(self):
        """Before it is launched. `step_clock` then sets how many seconds its processes' clock is ahead."""
        self._clock_file = self.log_path.with_suffix(".clock")
        self._clock_file.write_bytes(bytes(8))
        folder = Path(__file__).with_name("stepped_clock")
        self.env = self.env | {"PYTHONPATH": str(folder), "CLOCK_STEP_FILE": str(self._clock_file)}
        return self

    def step_clock(self, seconds):
        with self._clock_file.open("r+b") as file:
            file.write(seconds.to_bytes(8, sys.byteorder, signed=True))

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def child(self, name):
        """The running process of a part: web, ingest, gate, notifier or broker."""
        wanted = "nats-server" if name == "broker" else f"oxi-{name}"

        def find():
            with suppress(psutil.NoSuchProcess):
                return next((p for p in self.descendants() if p.name() == wanted and is_running(p)), None)

        return eventually(find)

    def signal_all(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def kill(self):
        """kill -9 of every process."""
        if self.process and self.process.returncode is None:
            self.signal_all(signal.SIGKILL)
            self.process.wait()

    def stop(self):
        """SIGTERM to the supervisor alone. Returns its exit status."""
        self.process.terminate()
        return self.process.wait(30)
