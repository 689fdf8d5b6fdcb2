import json
import os
import subprocess

import pytest

from tests.edge import bench
from tests.edge.oximeters import either_python


@pytest.fixture(params=["cpython", "micropython"])
def run_cases(request):
    """Takes pairs of a characteristic and its timed packets, and gives each one's readings."""

    def run(cases):
        cases = [(uuid, [(at, packet.hex()) for at, packet in packets]) for uuid, packets in cases]
        if request.param == "cpython":
            return [either_python.run(*case) for case in cases]
        done = subprocess.run(
            [bench.MICROPYTHON, either_python.__file__],
            input="".join(json.dumps(case) + "\n" for case in cases),
            env=os.environ | {"MICROPYPATH": str(bench.EDGE)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        return [json.loads(line) for line in done.stdout.splitlines()]

    return run
