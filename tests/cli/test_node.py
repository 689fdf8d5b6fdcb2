import asyncio
import subprocess
import sys
import time
from datetime import datetime
from types import SimpleNamespace

import pytest

from oxiward_lab.node import replay
from oxiward_lab.ppg import Finger
from tests.support.needs import recordings
from tests.support.server import OXIWARD, Server, eventually, free_port, oxiward
from tests.support.signals import analyzed, save
from tests.support.signals import oxiward as in_process


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("ward")) as ward:
        yield ward


@pytest.fixture(scope="module")
def fall(tmp_path_factory):
    finger = Finger(rate=50)
    samples = finger.samples(30 * 50)
    finger.spo2 = 89
    return save(tmp_path_factory.mktemp("signal") / "fall.csv", samples + finger.samples(40 * 50), 50)


def replaying(server, patient, file, *more):
    return ["node", "--server", server.url, "--code", server.pairing_code(patient), "--replay", file, *more]


def seconds(reading):
    return datetime.fromisoformat(reading["time"]).timestamp()


@pytest.mark.parametrize("runtime", ["cpython", "micropython"])
def test_a_replay_stores_what_analyze_prints_and_ends_about_now(server, fall, runtime):
    patient, began = server.enrol(), time.time()
    done = oxiward(*replaying(server, patient, fall, "--speed", 100, "--runtime", runtime))
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("Replaying 0:01:10 of signal at speed 100.")
    readings = server.wait_for_readings(patient, 70)
    assert [(each["raw_spo2"], each["raw_pulse"]) for each in readings] == [
        (line["spo2"], line["pulse"]) for line in analyzed(fall)
    ]
    assert began < seconds(readings[-1]) < time.time()
    assert seconds(readings[-1]) - seconds(readings[0]) == pytest.approx(69)
    assert [(alert["kind"], alert["severity"]) for alert in server.alerts(patient)] == [
        ("spo2_low", "urgent")
    ]
    assert server.get(f"/api/v1/patients/{patient}/waves", after=0)["items"]


def test_a_real_recording_with_a_gap_fills_a_chart_from_micropython(server):
    patient, file = server.enrol(), recordings() / "smartcare" / "falling.csv"
    done = oxiward(*replaying(server, patient, file, "--speed", 10_000, "--runtime", "micropython"))
    assert done.returncode == 0, done.stderr
    assert "memory" not in done.stderr
    expected = [line["spo2"] for line in analyzed(file)]
    assert [each["raw_spo2"] for each in server.wait_for_readings(patient, len(expected))] == expected


def test_it_needs_no_numpy(server, fall):
    code = "import sys; sys.modules['numpy'] = None; from oxiward.main import app; app()"
    arguments = replaying(server, server.enrol(), fall, "--speed", "1000")
    arguments += ["--server", f"{server.url}/api/v1/"]  # the API's address does as well
    assert subprocess.run([sys.executable, "-c", code, *arguments], timeout=120).returncode == 0


def test_being_unpaired_on_the_way_is_an_error(server, fall):
    patient = server.enrol()
    command = [OXIWARD, *replaying(server, patient, fall, "--speed", "30")]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as node:
        eventually(lambda: server.readings(patient))
        server.pair(patient)
        assert "was unpaired" in node.communicate(timeout=120)[1]
    assert node.returncode == 1


def test_bad_input_is_named_and_spends_no_code(server, fall, tmp_path):
    patient = server.enrol()
    good = replaying(server, patient, fall)
    for more, cause in [
        (("--speed", 0), "--speed"),
        (("--speed", "nan"), "--speed"),
        (("--replay", tmp_path / "absent.csv"), "absent.csv"),
        (("--replay", save(tmp_path / "bare.csv", [(1, 2)] * 99)), "--rate"),
        (("--replay", tmp_path / "bare.csv", "--rate", 100), "under a second"),
        (("--replay", tmp_path / "bare.csv", "--rate", 6), "10 to 2000 Hz"),
        (("--code", "AAAA-AAAA"), "refused the pairing code"),
        (("--server", f"http://127.0.0.1:{free_port()}"), "cannot be reached"),
        (("--server", "127.0.0.1"), "not a server's address"),
    ]:
        done = in_process(*good, *more)
        assert (done.exit_code, cause in done.stderr) == (1, True), (more, done.stderr)
    assert server.get(f"/api/v1/patients/{patient}")["device"] is None


def test_a_broker_that_cannot_be_reached_is_named_long_before_the_replay_gives_up(monkeypatch, capsys):
    monkeypatch.setattr(replay, "_SAY_SO_S", 0)
    monkeypatch.setattr(replay, "GIVE_UP_S", 0.3)
    uplink = SimpleNamespace(
        acked=0, spool=SimpleNamespace(waiting=5), trouble="refused", wake=asyncio.Event()
    )
    with pytest.raises(replay.Failed):
        asyncio.run(replay._until_acked(SimpleNamespace(uplink=uplink), SimpleNamespace(ended=False)))
    assert capsys.readouterr().err == "Still trying the broker: refused\n"
