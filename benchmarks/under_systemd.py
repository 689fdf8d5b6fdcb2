"""Installs the shipped unit in a small Debian, boots it, and kills the ward. Needs root and systemd-nspawn.

    debootstrap --variant=minbase --include=systemd,dbus,python3-venv bookworm ROOT
    python -m benchmarks.under_systemd ROOT

It writes in ROOT. The booted system shares a network namespace of this program's own, with no way out.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil

from tests.support import faults
from tests.support.load import Load
from tests.support.needs import ROOT
from tests.support.network import Namespaces
from tests.support.server import Api, Receiver, Service, eventually

# As docs/operators/install.md has it, but from wheels that were fetched beforehand.
INSTALL = """set -e
id oxiward || useradd --system oxiward
rm -rf /opt/oxiward /var/lib/oxiward
python3 -m venv /opt/oxiward
/opt/oxiward/bin/pip install --quiet --no-index --no-deps /wheels/*.whl
mkdir -p /etc/oxiward
echo OXIWARD_WEBHOOK_ALLOW=127.0.0.1 > /etc/oxiward/oxiward.env
systemctl enable oxiward
"""
NSPAWN = ["systemd-nspawn", "--quiet", "--register=no", "--keep-unit", "--console=pipe", "--directory"]


def install(root):
    shutil.rmtree(root / "wheels", ignore_errors=True)
    wanted = ["-r", ROOT / "requirements.txt", ROOT]
    pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", root / "wheels"]
    subprocess.run([*pip, *wanted], check=True)
    shutil.copy(ROOT / "deploy/systemd/oxiward.service", root / "etc/systemd/system")
    subprocess.run([*NSPAWN, root, "--private-network", "sh", "-c", INSTALL], check=True)


class Booted(Api):
    def __init__(self, root):
        super().__init__()
        self.machine = Service([*NSPAWN, root, "--boot"], root / "boot.log").launch()
        self.client = httpx.Client(base_url="http://127.0.0.1:8000", trust_env=False, timeout=60)

    def inside(self, *command):
        (systemd,) = psutil.Process(self.machine.process.pid).children()
        enter = [
            "nsenter",
            "--target",
            str(systemd.pid),
            "--mount",
            "--pid",
            "--uts",
            "--ipc",
            "--root",
            "--wd",
        ]
        return subprocess.check_output([*enter, *command], text=True).strip()

    def unit(self, name):
        return self.inside("systemctl", "show", "--value", "--property", name, "oxiward")

    def wait_until_ready(self):
        eventually(self.is_ready, 120, lambda: self.machine.log[-2000:])


def killed(whom):
    def fault(ward, _load, seconds):
        time.sleep(seconds / 2)
        restarts = int(ward.unit("NRestarts"))
        ward.inside("systemctl", "kill", "--signal=KILL", f"--kill-who={whom}", "oxiward")
        eventually(lambda: int(ward.unit("NRestarts")) > restarts)

    return fault


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    root = parser.parse_args().root.resolve()
    if root == Path("/") or not (root / "lib/systemd/systemd").exists():
        parser.error("Give the folder of a Debian that debootstrap made, with systemd in it.")
    install(root)
    with Namespaces(), Receiver() as hook:
        ward = Booted(root)
        try:
            ward.wait_until_ready()
            create = (
                "/opt/oxiward/bin/oxiward token create --name test --role admin --data-dir /var/lib/oxiward"
            )
            token = ward.inside("runuser", "-u", "oxiward", "--", *create.split())
            ward.client.headers["Authorization"] = f"Bearer {token}"
            ward.add_webhook(hook)
            for whom in ("main", "all"):
                load = Load(ward, hook, 20)
                readings, _ = faults.survive(killed(whom), ward, load, 10)
                print(
                    f"kill -9 of {whom}: {readings:,} readings; worst delay {load.alert_delays()[-1]:.1f} s"
                )
            ward.inside("systemctl", "stop", "oxiward")
            print("stopped with the result:", ward.unit("Result"))
        finally:
            os.kill(ward.machine.process.pid, signal.SIGTERM)  # an orderly shutdown
            ward.machine.process.wait(60)


if __name__ == "__main__":
    main()
