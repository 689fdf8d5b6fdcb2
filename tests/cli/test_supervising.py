"""The supervisor with stand-ins for its children. It forks and takes signals, so it has its own process."""

import subprocess
import sys

SUPERVISE = """
import os, signal, sys
from oxiward.supervisor import Child, Supervisor
from oxiward_core.base.settings import Settings

def finish(_settings, _stop):
    os.write(1, b"ran ")

def fail(_settings, _stop):
    raise SystemExit(1)

def note(name):
    faults.append(name)
    if len(faults) == 3:
        os.kill(os.getpid(), signal.SIGTERM)

faults = []
children = [Child("brief", finish, rest_s=0.05), Child("failing", fail, rest_s=600)]
Supervisor(Settings(), children, note).run(lambda: None)
print(*faults)
"""


def test_a_child_that_has_finished_rests_and_one_that_has_failed_does_not():
    ended = subprocess.run([sys.executable, "-c", SUPERVISE], capture_output=True, text=True, timeout=60)
    assert ended.stdout.startswith("ran ran ")
    assert ended.stdout.endswith("ran failing failing failing\n")
    assert "brief" not in ended.stderr
