"""The lab's commands against a real `oxiward serve`."""

import csv
import random
from datetime import UTC, datetime

import pytest

from oxiward_lab.ppg import Finger
from tests.support.server import OXIWARD, Server, Service, eventually, now_ms
from tests.support.signals import oxiward, save


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("ward")) as server:
        yield server


@pytest.fixture
def server(running, monkeypatch):
    monkeypatch.setenv("OXIWARD_TOKEN", running.token)
    return running


def test_the_workbench_records_a_devices_wave_and_turns_it_off_when_stopped(server, tmp_path):
    device, out = server.pair(), tmp_path / "out"
    words = ["lab", "--server", server.url, "--patient", device.patient_id, "--save", out, "--no-browser"]
    lab = Service([OXIWARD, *words, "--method", "edge"], tmp_path / "log", {"OXIWARD_TOKEN": server.token})
    lab.launch()
    try:
        eventually(lambda: server.get(f"/api/v1/devices/{device.id}")["stream_wave"], what=lambda: lab.log)
        samples, start = Finger(spo2=91, pulse=84).samples(3000), now_ms() - 10_000
        for first, last in ((0, 1000), (600, 1500), (1500, 2000), (2300, 3000)):  # an overlap, then a hole
            red, ir = zip(*samples[first:last], strict=True)
            wave = {"t": start + 10 * first, "rate": 100, "red": red, "ir": ir}
            device.publish({"v": 1, "t": wave["t"], "spo2": [91], "wave": wave})
        eventually(lambda: (out / "outputs.csv").exists() and "edge,30," in (out / "outputs.csv").read_text())
        assert lab.stop() == 0, lab.log
    finally:
        lab.kill()

    assert server.get(f"/api/v1/devices/{device.id}")["stream_wave"] is False
    whole = save(tmp_path / "whole.csv", samples, rate=100).read_text().splitlines()
    assert (out / "raw.csv").read_text().splitlines() == whole[:2001] + whole[2301:]
    with (out / "outputs.csv").open() as saved:
        rows = list(csv.DictReader(saved))
    assert (float(rows[19]["spo2"]), float(rows[19]["pulse"])) == pytest.approx((91, 84), abs=1)
    assert [row["reason"] for row in rows[20:23]] == ["gap"] * 3
    assert (out / "report.html").exists()


def test_what_the_ward_refuses_is_said(server, monkeypatch):
    arguments = ("lab", "--server", server.url, "--patient", server.enrol(), "--no-browser")
    assert "no paired device" in oxiward(*arguments).stderr
    monkeypatch.setenv("OXIWARD_TOKEN", "wrong")
    assert f"{server.url} refused" in oxiward(*arguments).stderr
    monkeypatch.delenv("OXIWARD_TOKEN")
    assert "needs a token in OXIWARD_TOKEN" in oxiward(*arguments).stderr


def test_a_patients_day_is_labelled_in_their_zone_and_no_alert_changes(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(0)
    turns = [0] * 20 + [1] * 20 + [0] * 20
    rows = (
        f"{who},{m},{62 + 9 * on + rng.gauss(0, 1)},{1 - on}\n" for who in "abc" for m, on in enumerate(turns)
    )
    (tmp_path / "minutes.csv").write_text("subject,minute,pulse,sedentary\n" + "".join(rows))
    oxiward("activity", "train", "minutes.csv")

    device = server.pair(server.enrol(timezone="Asia/Tokyo"))
    start = round(1000 * datetime(2025, 3, 4, 23, tzinfo=UTC).timestamp())  # 08:00 on the 5th there
    pulses = [62 + 9 * on + rng.gauss(0, 1) for on in turns for _ in range(20)]
    for first in (0, 600):
        frame = {"t": start + 3000 * first, "dt": 3000, "spo2": [88] * 600, "pulse": pulses[first:][:600]}
        device.publish({"v": 1, **frame})
    server.wait_for_readings(device.patient_id, 1200)
    [alert] = [each for each in server.alerts(device.patient_id) if each["kind"] == "spo2_low"]

    result = oxiward(
        "activity", "label", "--server", server.url, "--patient", device.patient_id, "--date", "2025-03-05"
    )
    stretches = [" ".join(line.split()[:4]) for line in result.stdout.splitlines()[1:5]]
    assert stretches == [
        "00:00 to 08:00 not",
        "08:00 to 08:20 sedentary",
        "08:20 to 08:40 active",
        "08:40 to 09:00 sedentary",
    ]
    assert "Measured for 1 h 00 min of 24 h 00 min" in result.stdout
    assert alert in server.alerts(device.patient_id)
