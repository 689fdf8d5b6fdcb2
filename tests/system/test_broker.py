"""What a pairing's credential can and cannot do, and what becomes of each kind of frame."""

import json
import re
import socket
import sqlite3
import subprocess
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from promql_parser import parse

from oxiward_core.database import shards
from tests.support.faults import connect_packet
from tests.support.needs import ROOT, program
from tests.support.server import Server, eventually, now_ms

METRICS_TOKEN = "for-this-test-alone"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("ward"), metrics_token=METRICS_TOKEN) as server:
        yield server


def command_of(tool, device, topic, *more):
    use = device.mqtt
    command = [program(tool, "mosquitto-clients"), "-h", use["host"], "-p", use["port"], "-q", 1, "-t", topic]
    command += ["-i", use["client_id"], "-u", use["username"], "-P", use["password"], *more]
    return list(map(str, command))


def mosquitto(*arguments):
    return subprocess.run(command_of(*arguments), capture_output=True, text=True, timeout=60)


def values(server, device, count):
    return [each["raw_spo2"] for each in server.wait_for_readings(device.patient_id, count)]


def reasons(server, device):
    return [each["reason"] for each in server.items(f"/api/v1/devices/{device.id}/unreadable-frames")]


def test_mosquitto_pub_works_as_a_device(server):
    device = server.pair()
    sent = mosquitto("mosquitto_pub", device, device.mqtt["topic"], "-m", '{"v": 1, "spo2": [97, 96, 95]}')
    assert sent.returncode == 0, sent.stderr
    assert values(server, device, 3) == [97, 96, 95]


def test_a_device_cannot_write_to_anothers_topic_even_by_its_will(server):
    device, other = server.pair(), server.pair()
    for flags in ([], ["--retain"]):
        mosquitto("mosquitto_pub", device, other.mqtt["topic"], "-m", '{"v": 1, "spo2": 60}', *flags)
    will = ["--will-topic", other.mqtt["topic"], "--will-payload", '{"v": 1, "spo2": 61}', "--will-qos", 1]
    with subprocess.Popen(
        command_of("mosquitto_pub", device, device.mqtt["topic"], "-l", *will), stdin=subprocess.PIPE
    ) as dying:
        dying.stdin.write(b'{"v": 1, "spo2": 96}\n')
        dying.stdin.flush()
        assert values(server, device, 1) == [96]
        dying.kill()
    other.publish({"v": 1, "spo2": 97})
    assert values(server, other, 1) == [97]


def test_a_device_can_read_no_topic(server):
    device, other = server.pair(), server.pair()
    other.publish({"v": 1, "spo2": 97}, retain=True)
    for topic in (other.mqtt["topic"], "#", device.mqtt["topic"]):
        heard = mosquitto("mosquitto_sub", device, topic, "-W", 5)
        assert heard.stdout == ""
        assert "denied" in heard.stderr


def test_only_its_own_client_id_and_password_admit_a_device(server):
    device, other = server.pair(), server.pair()
    assert not device.connect(client_id=f"oxiward-ingest-{shards.shard_of(device.patient_id)}")
    assert not device.connect(client_id=other.mqtt["client_id"])
    assert not device.connect(password=other.mqtt["password"])
    assert not device.connect(username="oxiward")
    assert not device.connect(username=None, password=None)
    assert device.connect()
    assert server.is_ready()


def test_a_devices_credential_is_of_no_use_in_the_brokers_own_protocol(server):
    use = server.pair().mqtt
    host, port = json.loads((server.data_dir / "secrets/nats.conf").read_text())["listen"].split(":")
    login = {"user": use["username"], "pass": use["password"], "name": use["client_id"], "verbose": False}
    with socket.create_connection((host, port), timeout=60) as line, line.makefile() as said:
        assert said.readline().startswith("INFO")
        line.sendall(f"CONNECT {json.dumps(login)}\r\nPING\r\n".encode())
        assert "Authorization Violation" in said.readline()


def test_after_unpairing_frames_are_set_aside_and_the_credential_is_refused(server):
    device = server.pair()
    device.send([97])
    server.wait_for_readings(device.patient_id, 1)
    assert server.client.delete(f"/api/v1/devices/{device.id}").is_success
    device.publish({"v": 1, "spo2": 60})
    assert "pairing had ended" in eventually(lambda: reasons(server, device))[0]
    assert values(server, device, 1) == [97]
    assert not device.connect()


def test_oversized_and_unreadable_frames_are_set_aside_once_and_stall_nothing(server):
    device = server.pair()
    for size in (64 * 1024 + 1, 8_000_000):
        device.publish(b'{"v": 1, "spo2": 60}'.ljust(size))
    device.publish(b"\xff\x00")
    device.publish(b"")
    device.publish(b'{"v": 1, "spo2": 97}'.ljust(64 * 1024))
    assert values(server, device, 1) == [97]
    *unreadable, huge, large = reasons(server, device)
    assert "8,000,000 bytes" in huge
    assert "65,537 bytes" in large
    assert len(unreadable) == 2


@pytest.mark.parametrize("qos", [0, 2])
def test_frames_at_another_qos_are_stored_too(server, qos):
    device = server.pair()
    device.publish({"v": 1, "spo2": 97}, qos=qos)
    assert values(server, device, 1) == [97]


def test_a_retained_frame_is_not_stored_again_when_ingest_restarts(server):
    device = server.pair()
    device.publish({"v": 1, "spo2": 97}, retain=True)
    server.wait_for_readings(device.patient_id, 1)
    server.child("ingest").terminate()
    eventually(lambda: "Restarting" in server.log)
    server.wait_until_ready()
    device.publish({"v": 1, "spo2": 96})
    assert values(server, device, 2) == [97, 96]


def test_a_long_backlog_sent_at_full_speed_is_stored_whole_and_in_order(server):
    device, began = server.pair(), now_ms() - 86_400_000
    device.in_flight = 500
    assert device.connect()
    for second in range(3000):
        device.client.publish(
            device.mqtt["topic"], json.dumps({"v": 1, "t": began + 1000 * second, "spo2": 97}), 1
        )
    stored = server.wait_for_readings(device.patient_id, 3000)
    assert len({datetime.fromisoformat(each["time"]) for each in stored}) == len(stored) == 3000
    assert {each["spo2_status"] for each in stored[2:]} == {"accepted"}


def test_metrics_count_verdicts_and_alert_delays(server):
    outliers = server.metric("oxiward_verdicts_total", vital="spo2", status="outlier")
    alerts = server.metric("oxiward_alert_delay_seconds_count")
    server.pair().send([97, 97, 97, 80, 80, 80, 80])
    eventually(lambda: server.metric("oxiward_alert_delay_seconds_count") > alerts)
    assert server.metric("oxiward_verdicts_total", vital="spo2", status="outlier") == outliers + 2
    assert server.metric("oxiward_open_alerts", severity="urgent") >= 1
    assert server.metric("oxiward_ingest_workers") == 1


def test_metrics_need_an_admin_or_their_own_token_which_opens_nothing_else(server):
    def status(path, token):
        return server.client.get(path, headers={"Authorization": f"Bearer {token}"}).status_code

    assert status("/metrics", METRICS_TOKEN) == 200
    assert status("/metrics", "wrong") == 401
    assert status("/metrics", server.new_token("clinician")) == 403
    assert status("/api/v1/patients", METRICS_TOKEN) == 401


def test_the_sample_rules_parse_and_use_only_metrics_that_exist(server):
    families = text_string_to_metric_families(server.client.get("/metrics").text)
    served = {sample.name for family in families for sample in family.samples}
    (group,) = yaml.safe_load((ROOT / "deploy/prometheus/rules.yml").read_text())["groups"]
    for rule in group["rules"]:
        assert set(re.findall(r"oxiward_\w+", str(parse(rule["expr"])))) <= served


def test_a_frame_that_came_while_its_lease_was_briefly_anothers_is_stored(server):
    device = server.pair()
    device.publish({"v": 1, "spo2": 97})
    values(server, device, 1)
    for count, spo2 in enumerate((96, 95), 2):  # twice, since a renewal can come between and hide the case
        with closing(sqlite3.connect(server.data_dir / "oxiward.db", timeout=30)) as database, database:
            lost = "UPDATE shards SET owner = 'gone again', lease_until = 0 WHERE shard = ?"
            database.execute(lost, [shards.shard_of(device.patient_id)])
        device.publish({"v": 1, "spo2": spo2})
        assert values(server, device, count)[-1] == spo2


def test_a_device_that_comes_before_the_gate_is_told_to_try_again_and_others_stay_connected(server):
    """Left alone, the broker would hold it until the timeout, and then call its credential wrong."""
    early, settled = server.pair(), server.pair()
    assert settled.connect()
    lost, gate = [], server.child("gate")
    settled.client.on_disconnect = lambda *_: lost.append(settled)
    gate.suspend()  # so that the question is lost with it, as one is that is asked before it is back
    with socket.create_connection(("127.0.0.1", server.mqtt_port), timeout=60) as line:
        line.sendall(connect_packet(early.mqtt))
        eventually(lambda: unread_bytes(gate) > 500)
        gate.kill()
        assert line.recv(4) == b""
    early.publish({"v": 1, "spo2": 97})
    assert values(server, early, 1) == [97]
    assert not lost


def unread_bytes(process):
    ports = {f"{each.laddr.port:04X}" for each in process.net_connections()}
    sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    return sum(int(each[4].split(":")[1], 16) for each in sockets if each[1].split(":")[1] in ports)
