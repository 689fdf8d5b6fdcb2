"""The files beside this one were written by version 0.1.0. Every later version must open them."""

import shutil
from pathlib import Path

from oxiward_edge.clock import Clock
from oxiward_edge.limits import NORMAL, WARNING
from oxiward_edge.node import Node
from oxiward_edge.sensors import Sensor
from oxiward_edge.settings import Settings
from tests.edge.made import NOON, drain, seconds_of


def test_a_device_keeps_its_settings_and_sends_its_spool(tmp_path):
    settings = Settings(str(shutil.copytree(Path(__file__).parent, tmp_path / "flash")))
    node = Node(Sensor(), Clock(), settings, None)
    assert settings.get("server")["host"] == settings.get("mqtt")["host"] == "ward.example.org"
    assert bytes.fromhex(settings.get("wifi")["name_hex"]).decode() == "Café"
    assert (settings.get("swapped_max30102"), settings.get("pins"), node.sampler.lost) == (
        True,
        {"battery": 35},
        12,
    )
    assert [node.framer.limits.depth(spo2) for spo2 in (880, 879)] == [NORMAL, WARNING]

    node.uplink.spool.set_clock(NOON + 100_000)
    sent = drain(node.uplink.spool)
    assert seconds_of(sent) == [10, 11, 12, 13, 14, 15, 16, 95, 96, 97, 98, 99]
    assert [frame.get("t_estimated", False) for frame in sent] == [False, False, True]
    fall = {
        "spo2": [None, 87.3],
        "pulse": [70, 71.5],
        "ratio": [None, 0.908],
        "pi": [None, 1.05],
        "quality": [0, 93],
        "resp": [None, 14],
        "pvi": [None, 9],
        "rmssd": [None, 41],
        "irregular": [None, 1],
        "reason": ["moving", None],
        "battery": 81,
        "wave": {
            "t": NOON + 15_000,
            "rate": 10,
            "red": [*range(100_000, 100_010)],
            "ir": [*range(120_000, 120_010)],
        },
    }
    assert {name: sent[1][name] for name in fall} == fall
