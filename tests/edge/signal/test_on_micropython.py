"""The detectors as a board runs them: the same output, small integers and no allocation."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

from oxiward_lab.ppg import NO_PULSE_KINDS, Finger, no_pulse
from tests.support.needs import ROOT

MICROPYTHON = Path(sys.executable).with_name("micropython")
SCRIPT = """
import sys
from oxiward_edge.signal.detector import Detector
from oxiward_edge.signal.extrema import Extrema
for method in (Detector, Extrema):
    d = method(float(sys.argv[2]))
    for number, line in enumerate(open(sys.argv[1])):
        red, ir = line.split()
        if number % 1501 == 1500:
            print(d.gap(number % 40))
        if d.add(int(red), int(ir)):
            r = d.reading
            print(r.spo2, r.pulse, r.ratio, r.pi, r.quality, r.resp, r.pvi, r.rmssd, r.irregular, r.reason)
"""


def eventful(rate, scale=1):
    finger = Finger(rate, red_level=90_000 * scale, ir_level=110_000 * scale, full_scale=2**18 * scale - 1)
    samples = finger.samples(int(45 * rate))
    for change in (
        {"spo2": 70, "pulse": 220},
        {"pulse": 30, "pi": 25, "ir_level": 230_000 * scale},
        {"pulse": 80, "pi": 2, "irregular": 0.3},
        {"motion": 20},
        {"pulse": 18, "irregular": 0, "motion": 0.5},
        {"present": False},
    ):
        vars(finger).update(change)
        samples += finger.samples(int(12 * rate))
    return samples + [sample for kind in NO_PULSE_KINDS for sample in no_pulse(kind, rate, 4)]


def run(program, arguments, samples, tmp_path, *rest):
    path = tmp_path / "samples"
    path.write_text("".join(f"{red} {ir}\n" for red, ir in samples))
    environment = {**os.environ, "MICROPYPATH": str(ROOT / "edge")}
    return subprocess.check_output([program, *arguments, path, *map(str, rest)], env=environment, text=True)


@pytest.mark.parametrize("rate", [25, 99.6])
def test_micropython_and_cpython_give_the_same_readings(rate, tmp_path):
    samples = eventful(rate)
    ours, theirs = (run(p, ["-c", SCRIPT], samples, tmp_path, rate) for p in (sys.executable, MICROPYTHON))
    assert ours == theirs
    assert sum("None" not in line.rsplit(" ", 1)[0] for line in ours.splitlines()) > 15


@pytest.mark.parametrize("rate", [25, 100])
def test_plain_samples_allocate_nothing_and_none_leaves_garbage(rate, tmp_path):
    script = ROOT / "benchmarks" / "detector_cost.py"
    report = json.loads(run(MICROPYTHON, [script], eventful(rate), tmp_path, rate, 1))
    assert (report["plain_samples_allocating"], report["garbage"]) == (0, 0)


class _WatchArithmetic(ast.NodeTransformer):
    def visit_BinOp(self, node):
        return ast.Call(ast.Name("_watch", ast.Load()), [self.generic_visit(node)], [])

    def visit_AugAssign(self, node):
        result = ast.parse(f"_watch({ast.unparse(node.target)})").body[0]
        return [self.generic_visit(node), result]


@pytest.fixture
def watched(monkeypatch):
    """A copy of the package in which every result past ±2**30 fails: a 64-bit MicroPython would hide it."""

    def watch(value):
        assert not isinstance(value, int) or -(2**30) <= value < 2**30
        return value

    monkeypatch.setitem(sys.modules, "watched", ModuleType("watched"))
    order = "fixed reading calibration method history beats cycle shape movement quality pulse oxygen"
    for name in (*order.split(), "breathing", "detector", "extrema"):
        path = ROOT / "edge" / "oxiward_edge" / "signal" / f"{name}.py"
        # The one place where the limit itself is worked out.
        source = path.read_text().replace("(1 << 30) - 1", str(2**30 - 1))
        tree = ast.fix_missing_locations(_WatchArithmetic().visit(ast.parse(source)))
        module = ModuleType(f"watched.{name}")
        vars(module).update(__package__="watched", _watch=watch)
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(compile(tree, path, "exec"), vars(module))
    return sys.modules["watched.detector"].Detector, sys.modules["watched.extrema"].Extrema


@pytest.mark.parametrize(("rate", "bits"), [(25, 18), (250, 18), (100, 22)])
def test_every_integer_stays_small_on_a_32_bit_board(watched, rate, bits):
    for method in watched:
        detector = method(rate, full_scale=2**bits - 1)
        samples = eventful(rate, 2 ** (bits - 18))
        assert sum(bool(detector.add(red, ir) and detector.reading.spo2) for red, ir in samples) > 40
        assert detector.gap(3600 * rate) == 3600
