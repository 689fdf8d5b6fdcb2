import json
import os
import re
import shutil
import signal
import socket
import ssl
import stat

import httpx
import psutil
import pytest
import trustme

from tests.support.cluster import certify
from tests.support.server import Server, eventually, free_port, is_running, oxiward


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ward")
    with Server(folder, data_dir=folder / 'a "wärd" 100%25?', log_level="debug", log_format="json") as server:
        yield server


def test_the_first_start_prints_a_link_that_creates_the_admin_once(server):
    secret = eventually(lambda: re.search(rf"{server.url}/setup#(\S+)", server.log))[1]
    admin = {
        "secret": secret,
        "username": "first",
        "name": "Simulated admin",
        "password": "a long passphrase",
    }
    answers = [httpx.post(f"{server.url}/api/v1/setup", json=admin, trust_env=False) for _ in range(2)]
    assert [answer.status_code for answer in answers] == [201, 410]


def test_only_its_owner_can_read_anything_in_the_folder(server):
    paths = [server.data_dir, *server.data_dir.rglob("*")]
    assert {"oxiward.db", "nats.conf", "broker.json"} <= {path.name for path in paths}
    assert [path for path in paths if path.exists() and stat.S_IMODE(path.stat().st_mode) & 0o077] == []


def test_children_stay_in_its_process_group_and_listen_on_loopback(server):
    children = server.descendants()
    assert {os.getpgid(child.pid) for child in children} == {server.process.pid}
    listening = [c for child in children for c in child.net_connections() if c.status == psutil.CONN_LISTEN]
    assert {each.laddr.ip for each in listening} == {"127.0.0.1"}


def test_logs_are_json_and_hold_no_name_secret_path_or_query(server):
    device = server.pair(server.enrol("Simulated Zebedee"))
    device.send([97] * 5)
    server.client.get("/api/v1/patients", params={"search": "Zebedee"})
    server.client.get("/no/such/Zebedee")
    entries = [json.loads(line) for line in server.log.splitlines() if line.startswith("{")]
    assert "/api/v1/patients/{patient_id}/pairing-codes" in {entry.get("route") for entry in entries}
    broker = json.loads((server.data_dir / "secrets" / "broker.json").read_text())
    for secret in (
        "Zebedee",
        server.token,
        device.mqtt["password"],
        broker["broker_password"],
        broker["broker_seed"],
    ):
        assert secret not in server.log


def test_a_folder_in_use_is_named(server):
    second = oxiward("serve", "--data-dir", server.data_dir, "--port", 0, "--mqtt-port", 0)
    assert second.returncode == 1
    assert f"in use by another Oxiward (process {server.process.pid})" in second.stderr
    assert server.is_ready()


def test_a_taken_port_is_named_with_its_flag(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = oxiward("serve", "--data-dir", tmp_path, "--port", free_port(), OXIWARD_MQTT_PORT=str(port))
    assert result.returncode == 1
    assert (
        result.stderr
        == f"oxiward: Port {port} on 127.0.0.1 is already in use. Choose another with --mqtt-port.\n"
    )


def test_without_its_broker_the_ward_is_not_ready_and_says_why(server):
    keeper = server.child("broker").parent()
    keeper.suspend()  # so that nothing restarts it yet
    try:
        server.child("broker").kill()
        eventually(lambda: "link to the broker is lost" in server.faults())
        assert server.client.get("/readyz").status_code == 503
        assert server.client.get("/healthz").status_code == 200
    finally:
        keeper.resume()
    server.wait_until_ready()


def test_devices_are_admitted_and_kept_while_ingest_is_frozen_and_it_is_then_replaced(server):
    device, frozen = server.pair(), server.child("ingest")
    frozen.suspend()
    device.send([97] * 10)
    eventually(lambda: re.search("ingest (is stalled|has stopped)", server.faults()))
    assert len(server.wait_for_readings(device.patient_id, 10)) == 10
    assert not is_running(frozen)


def test_killing_the_supervisor_alone_leaves_no_orphan_and_a_damaged_broker_starts_again(server):
    device, children = server.pair(), server.descendants()
    server.process.send_signal(signal.SIGKILL)
    server.process.wait()
    eventually(lambda: not any(map(is_running, children)), 15)

    # As a power cut might leave it: the sessions are there, and what keeps their frames is not.
    shutil.rmtree(server.data_dir / "broker/jetstream/OXIWARD/streams/$MQTT_msgs/obs")
    server.start()
    device.send([97] * 5)
    assert len(server.wait_for_readings(device.patient_id, 5)) == 5


def test_with_a_certificate_pages_and_frames_are_encrypted_and_sigterm_stops_all(tmp_path):
    ca, cert, key = certify(tmp_path)
    flags = ("--tls-cert", cert, "--tls-key", key, "--public-url", "https://ward.example.org/")
    with Server(tmp_path, *flags, ca=ca) as server:
        device = server.pair()
        assert device.mqtt["tls"] is True
        device.send([97] * 5)
        assert len(server.wait_for_readings(device.patient_id, 5)) == 5
        eventually(lambda: "https://ward.example.org/setup#" in server.log)

        children = server.descendants()
        with server.client.stream("GET", "/live/ward") as stream:
            assert stream.headers["content-type"].startswith("text/event-stream")
            assert server.stop() == 0
        assert not any(map(is_running, children))
        assert not re.search("error|warning|Traceback", server.log), server.log


def test_a_renewed_certificate_is_taken_up_with_no_restart_and_a_bad_one_is_not(tmp_path):
    def served():
        pems = (ssl.get_server_certificate(("127.0.0.1", port)) for port in (server.port, server.mqtt_port))
        return {ssl.PEM_cert_to_DER_cert(pem) for pem in pems}

    authority = trustme.CA()
    ca, cert, key = certify(tmp_path, authority=authority)
    with Server(tmp_path, "--tls-cert", cert, "--tls-key", key, ca=ca) as server:
        device, first = server.pair(), served()
        later = device.send([97] * 5)
        processes = server.descendants()

        key.write_text("half written")
        eventually(lambda: server.log.count("the old one stays in use") == 2)
        assert served() == first

        certify(tmp_path, authority=authority)
        eventually(lambda: served() == {ssl.PEM_cert_to_DER_cert(cert.read_text())})
        device.send([97] * 5, later)
        server.wait_for_readings(device.patient_id, 10)
        server.pair().send([97])
        assert all(map(is_running, processes))
