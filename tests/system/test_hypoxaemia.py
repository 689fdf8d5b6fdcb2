"""Volunteers taken down to about 70%, through the real broker, ingest and notifier."""

import csv
from datetime import datetime

import pytest
from standardwebhooks import Webhook

from tests.support import receivers
from tests.support.needs import recordings
from tests.support.server import Receiver, Server, eventually, now_ms

LIMIT = 94
SUSTAINED_S = 15


@pytest.fixture(scope="module")
def monitor():
    with receivers.Receiver() as monitor:
        yield monitor


@pytest.fixture(scope="module")
def server(tmp_path_factory, monitor):
    recordings()
    with Server(tmp_path_factory.mktemp("ward"), heartbeat_url=monitor.url) as server:
        yield server


def columns(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["SpO2 5"]]
    return [float(row["SpO2 5"]) for row in rows], [float(row["Pulse 5"]) for row in rows]


def start_of_the_sustained_fall(spo2):
    return next(
        second
        for second in range(len(spo2) - SUSTAINED_S)
        if all(0 < value < LIMIT for value in spo2[second : second + SUSTAINED_S + 1])
    )


def test_every_recorded_fall_raises_an_alert_within_18_seconds_and_its_webhook_verifies(server):
    paths = sorted((recordings() / "hypoxaemia").glob("[0-9]*.csv"))
    assert paths
    with Receiver() as hook:
        server.add_webhook(hook)
        for path in paths:
            spo2, pulse = columns(path)
            device, start = server.pair(), now_ms() - 1000 * len(spo2)
            for first in range(0, len(spo2), 5):
                part = slice(first, first + 5)
                device.publish({"v": 1, "t": start + 1000 * first, "spo2": spo2[part], "pulse": pulse[part]})

            about = {"patient_id": device.patient_id, "kind": "spo2_low"}
            call = hook.wait_for("alert.opened", **about)
            data = Webhook(hook.secret).verify(call.body, call.headers)["data"]
            opened = datetime.fromisoformat(data["opened_at"]).timestamp() - start / 1000
            delay = round(opened) - start_of_the_sustained_fall(spo2)
            print(f"{path.name}: {delay} s")
            assert 0 <= delay <= 18, path.name
            assert data["value"] < data["limit"]
            assert data["url"] == f"{server.url}/patients/{device.patient_id}"
            hook.wait_for("alert.escalated", id=data["id"], severity="urgent")
        eventually(lambda: not server.items("/api/v1/deliveries", state="pending"))


def test_a_ward_that_is_well_sends_its_heartbeat(server, monitor):
    assert eventually(lambda: monitor.requests, what=server.faults)[0].method == "GET"
