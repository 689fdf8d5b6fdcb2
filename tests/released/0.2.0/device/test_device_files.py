"""The files beside this one were written by a bridge of version 0.2.0. Every later version must open them."""

import shutil
from pathlib import Path

from oxiward_edge.bridge.node import BluetoothNode
from oxiward_edge.clock import Clock
from oxiward_edge.limits import NORMAL, WARNING
from oxiward_edge.settings import Settings
from tests.edge.made import NOON, drain, seconds_of


def test_a_bridge_keeps_its_oximeter_and_sends_its_spool(tmp_path):
    settings = Settings(str(shutil.copytree(Path(__file__).parent, tmp_path / "flash")))
    node = BluetoothNode(None, "bridge", Clock(), settings, None)
    assert settings.get("server")["host"] == settings.get("mqtt")["host"] == "ward.example.org"
    assert (settings.get("sensor"), settings.get("pins")) == ("bluetooth", {"battery": 35})
    assert (node.oximeter["address"], node.oximeter["kind"]) == ("00:00:5e:00:53:01", "standard")
    assert [node.framer.limits.depth(spo2) for spo2 in (880, 879)] == [NORMAL, WARNING]

    node.uplink.spool.set_clock(NOON + 100_000)
    stream, check = sent = drain(node.uplink.spool)
    assert seconds_of(sent) == [0, 1, 2]
    assert (stream["spo2"], stream["reason"], stream.get("spot")) == ([97, None], [None, "no_link"], None)
    assert (check["spo2"], check["pulse"], check["spot"]) == ([83], [72], True)
