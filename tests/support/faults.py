"""The faults, each done to a ward under load. tests/system runs them briefly, benchmarks/faults.py in full.

Each takes the ward, the load and how long the fault lasts. Patients fall while it does.
"""

import errno
import json
import select
import shutil
import signal
import socket
import sqlite3
import statistics
import subprocess
import threading
import time
from contextlib import closing, nullcontext, suppress
from functools import partial
from pathlib import Path

import httpx
import pytest

from tests.support.killed_migration import HALF_WAY, migrate_until
from tests.support.needs import program
from tests.support.server import OXIWARD, Server, eventually, now_ms

TAKEOVER_S = 30
SMALL_DISK_MB = 256
MOST_BURSTS = 2000  # of a thousand frames


def survive(fault, ward, load, seconds):
    """Returns how many readings were audited, and the seconds from the fault's end to being ready."""
    with load:
        load.fall(seconds)
        allowed = fault(ward, load, seconds) or {}
        ended = time.monotonic()
        ward.wait_until_ready()
        recovery_s = time.monotonic() - ended
        return load.audit(**allowed), recovery_s


OUT_OF_ORDER = {"in_order": False}
MOVED_IN_TIME = {"in_order": False, "on_time": False}


def _kill_child(name, ward, _load, seconds):
    time.sleep(seconds / 2)
    victim = ward.child(name)
    victim.kill()
    eventually(lambda: ward.child(name).pid != victim.pid)


def everything_killed(ward, _load, seconds):
    time.sleep(seconds / 2)
    ward.kill()
    time.sleep(seconds / 2)
    ward.launch()


def sqlite_locked(ward, _load, seconds):
    with closing(sqlite3.connect(ward.data_dir / "oxiward.db", timeout=30, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        time.sleep(seconds)
        eventually(lambda: not ward.is_ready())


def webhook_down(ward, load, seconds):
    load.hook.stop()
    try:
        time.sleep(seconds)
        eventually(lambda: "not reaching" in ward.faults())
    finally:
        load.hook.start()


def one_device_floods(ward, load, seconds):
    """With repeats, junk and frames with no time, and its honest backlog of some hours in among them."""
    flooder = ward.pair()
    flooder.in_flight = 500
    eventually(flooder.connect)
    began = now_ms() - 86_400_000
    window = threading.Semaphore(flooder.in_flight)
    flooder.client.on_publish = lambda *_: window.release()
    repeat = json.dumps({"v": 1, "t": began - 5000, "spo2": [96] * 5})
    honest, until = 0, time.monotonic() + seconds
    while (time.monotonic() < until or honest < 300) and honest < 50_000:
        backlog = json.dumps({"v": 1, "t": began + 1000 * honest, "spo2": 96})
        for payload in (backlog, *[repeat] * 10, *["junk"] * 10, '{"v": 1, "spo2": 97}'):
            assert window.acquire(timeout=60)
            flooder.client.publish(flooder.mqtt["topic"], payload, qos=1)
        honest += 1

    def backlog_stored():
        return [each for each in ward.readings(flooder.patient_id) if each["raw_spo2"] == 96]

    eventually(lambda: len(backlog_stored()) == 5 + honest)
    eventually(lambda: ward.metric("oxiward_frames_total", outcome="dropped") > 0)
    flooder.close()


def one_device_floods_at_line_speed(ward, _load, seconds):
    """It waits for no ack, and connects again the moment that it is cut off."""
    use = ward.pair().mqtt
    publish = _field(use["topic"]) + b"\x00\x01" + json.dumps({"v": 1, "t": now_ms(), "spo2": 96}).encode()
    burst, bursts, cuts = bytes([0x32, len(publish)]) + publish, 0, 0
    until = time.monotonic() + seconds
    while time.monotonic() < until or (not cuts and time.monotonic() < until + 30):
        with socket.create_connection(("127.0.0.1", use["port"]), timeout=30) as line:
            line.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65_536)
            try:
                line.sendall(connect_packet(use))
                is_admitted = line.recv(4) == b"\x20\x02\x00\x00"
                while is_admitted and (time.monotonic() < until or not cuts) and bursts < MOST_BURSTS:
                    line.sendall(burst * 1000)
                    bursts += 1
                    if select.select([line], [], [], 0)[0]:
                        line.recv(2**20)
            except ConnectionError:
                cuts += 1
        time.sleep(0.05)
    assert cuts


def connect_packet(credential):
    login = b"".join(_field(credential[name]) for name in ("client_id", "username", "password"))
    body = b"\x00\x04MQTT\x04\xc2\x00\x3c" + login
    return bytes([0x10, len(body)]) + body


def _field(text):
    return len(text).to_bytes(2) + text.encode()


class OnASmallDisk(Server):
    """Its data folder is a small tmpfs that only its own processes have mounted."""

    def __init__(self, folder):
        super().__init__(folder, disk_warning_mb=16)
        self.data_dir.mkdir()
        mount = f'mount -t tmpfs -o size={SMALL_DISK_MB}m tmpfs "$0" && exec "$@"'
        private = [
            program("unshare", "util-linux"),
            "--user",
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            mount,
        ]
        if subprocess.run([*private, self.data_dir, "true"], capture_output=True).returncode:
            pytest.skip("this system does not let a user mount a private tmpfs")
        self.command[:0] = [*private, str(self.data_dir)]

    @property
    def disk(self):
        return Path(f"/proc/{self.process.pid}/root{self.data_dir}")

    def new_token(self, role):
        # SQLite resolves the link to the mount, so the command has to run inside the namespace.
        enter = ["nsenter", "--target", str(self.process.pid), "--user", "--mount", "--preserve-credentials"]
        create = [OXIWARD, "token", "create", "--name", "test", "--role", role, "--data-dir"]
        return subprocess.check_output([*enter, *create, self.data_dir], text=True).strip()


def disk_full_then_freed(ward, _load, seconds):
    ballast = ward.disk / "ballast"
    assert ward.disk.stat().st_dev != ward.data_dir.stat().st_dev, "This is not the test's own disk."
    with ballast.open("wb", buffering=0) as file:
        file.write(bytes(shutil.disk_usage(ward.disk).free - 8 * 2**20))
        eventually(lambda: "disk is nearly full" in ward.faults())
        assert ward.is_ready()

        def fill():
            try:
                file.write(bytes(2**20))
            except OSError as error:
                return error.errno == errno.ENOSPC

        eventually(lambda: fill() and not ward.is_ready(), 120)
        time.sleep(seconds)
    ballast.unlink()


def _taken_over(ward, survivor):
    began = time.monotonic()
    eventually(
        lambda: len(ward.broker_ports_of(survivor)) == 16 and ward.is_ready(), TAKEOVER_S, lambda: ward.log
    )
    ward.takeover_s = time.monotonic() - began


def worker_killed(ward, _load, _seconds):
    victim, survivor = ward.workers
    victim.kill()
    _taken_over(ward, survivor)
    victim.launch()
    ward.wait_until_shared()


def worker_frozen_past_its_lease(ward, _load, _seconds):
    survivor, victim = ward.workers
    victim.signal_all(signal.SIGSTOP)
    try:
        _taken_over(ward, survivor)
    finally:
        victim.signal_all(signal.SIGCONT)
    eventually(lambda: len(ward.broker_ports_of(survivor)) == 8)
    ward.wait_until_shared()


def api_killed(ward, _load, _seconds):
    ward.apis[0].kill()
    assert ward.clients[1].get("/api/v1/patients").is_success
    ward.apis[0].launch()


def postgres_restarted(ward, _load, seconds):
    time.sleep(seconds / 2)
    ward.postgres.crash()
    try:
        assert not ward.is_ready()
        time.sleep(seconds / 2)
    finally:
        ward.postgres.start()


def each_node_killed_in_turn(ward, load, seconds):
    """Each worker's own among them. One that has moved to a node already killed is cut off by a fourth."""
    load.fall(3 * seconds)
    nodes = dict(zip(ward.mqtt_ports, ward.nodes, strict=True))
    to_kill, to_cut_off = set(nodes), set(ward.workers)
    while to_kill or to_cut_off:
        ports = {worker: eventually(partial(ward.broker_ports_of, worker)) for worker in to_cut_off}
        theirs = set().union(*ports.values())
        port = min(theirs & to_kill or to_kill or theirs)
        to_kill.discard(port)
        to_cut_off = {worker for worker in to_cut_off if port not in ports[worker]}
        node = nodes[port]
        node.kill()
        time.sleep(seconds)
        _frames_flow(ward, load)
        node.launch()
        eventually(lambda node=node: ward.is_current(node), 90, lambda: ward.log)
    return OUT_OF_ORDER  # a frame that a dying node had in hand comes again only when its ack is overdue


def nodes_killed_as_others_return(ward, load, seconds):
    """Twelve times, each within seconds of the last one's return. Too long for the tests."""
    load.fall(6 * seconds)
    for node in ward.nodes * 4:
        node.kill()
        time.sleep(seconds / 2)
        _frames_flow(ward, load)
        node.launch()
        eventually(lambda node=node: ward.is_current(node), 90, lambda: ward.log)
    return OUT_OF_ORDER


def _frames_flow(ward, load):
    device = load.devices[0]
    ward.wait_for_readings(device.patient_id, len(load.sent[device]) + 1)
    ward.wait_until_ready()


def _cut_off(cut, ward, load, seconds):
    """The ward must work while it lasts, and not only once it has healed."""
    with cut:
        until = time.monotonic() + seconds
        for device in load.devices[:3]:  # one was on each node
            ward.wait_for_readings(device.patient_id, len(load.sent[device]) + 1)
        ward.wait_until_ready()
        time.sleep(max(0, until - time.monotonic()))


def _node_cut_off(how, ward, load, seconds):
    """The node of most of a worker's connections."""
    node = ward.nodes[ward.mqtt_ports.index(statistics.mode(ward.broker_ports_of(ward.workers[0])))]
    _cut_off(getattr(node.host, how)(), ward, load, seconds)
    eventually(lambda: ward.is_current(node), 90, lambda: ward.log)
    return OUT_OF_ORDER


def worker_cut_off(ward, load, seconds):
    victim, survivor = ward.workers
    with victim.host.cut_off():
        _taken_over(ward, survivor)
        _cut_off(nullcontext(), ward, load, seconds - ward.takeover_s)
    ward.wait_until_shared()


def database_cut_off(ward, _load, seconds):
    with ward.postgres.host.cut_off():
        until = time.monotonic() + seconds
        with suppress(httpx.TimeoutException):  # to a page or a monitor, no answer is not ready
            assert ward.client.get("/readyz", timeout=2).status_code != 200
        time.sleep(max(0, until - time.monotonic()))


def postgres_fails_over(ward, _load, seconds):
    """The primary dies for good, and its synchronous standby is promoted."""
    ward.postgres.add_standby()
    time.sleep(seconds / 4)
    ward.postgres.crash()
    time.sleep(seconds / 4)
    ward.postgres.promote_standby()


def power_cut(ward, load, seconds):
    """At its worst: ingest is stalled, so the second that the broker had not synced is stored nowhere."""
    time.sleep(seconds / 2)
    files, synced = ward.data_dir / "broker", ward.data_dir / "broker-as-synced"
    ward.child("ingest").suspend()
    (broker := ward.child("broker")).suspend()
    shutil.copytree(files, synced)
    broker.resume()
    acked = sum(map(len, load.acked.values()))
    time.sleep(1)
    eventually(lambda: sum(map(len, load.acked.values())) > acked + 2 * len(load.devices))
    ward.kill()
    with load.disconnected():
        shutil.rmtree(files)
        synced.rename(files)
        ward.start()
        assert load.lost(), "The cut lost nothing, and so shows nothing."


def upgraded(ward, load, seconds):
    """The ward runs an earlier release from its PYTHONPATH. The first try at migrating is killed."""
    time.sleep(seconds / 2)
    was_open = eventually(lambda: ward.items("/api/v1/alerts", open=True))
    assert ward.stop() == 0
    del ward.env["PYTHONPATH"]
    migrate_until(f"sqlite:///{ward.data_dir / 'oxiward.db'}", HALF_WAY)
    ward.start()
    assert {each["id"] for each in was_open} <= {
        each["id"] for each in ward.items("/api/v1/alerts", open=True)
    }
    assert "unread_messages" in ward.get(f"/api/v1/patients/{load.devices[0].patient_id}"), (
        "It was not upgraded."
    )


def _clock_steps(by_s, pick, ward, _load, seconds):
    """It is wrong while the patients fall, and is then put right."""
    server = pick(ward)
    server.step_clock(by_s)
    try:
        time.sleep(seconds + 2)
    finally:
        server.step_clock(0)
    time.sleep(seconds / 2)
    return MOVED_IN_TIME if server is ward else None


def _either_way(name, pick):
    return {
        f"{name}_clock_steps_{way}": partial(_clock_steps, by_s, pick)
        for way, by_s in (("forward", 3600), ("back", -3600))
    }


ON_ONE_MACHINE = {
    **{
        f"{name}_killed": partial(_kill_child, name)
        for name in ("ingest", "web", "notifier", "gate", "broker")
    },
    **{
        each.__name__: each
        for each in (
            everything_killed,
            sqlite_locked,
            webhook_down,
            one_device_floods,
            one_device_floods_at_line_speed,
            power_cut,
        )
    },
    **_either_way("the", lambda ward: ward),
}
ON_A_CLUSTER = {
    each.__name__: each
    for each in (
        api_killed,
        postgres_restarted,
        worker_killed,
        worker_frozen_past_its_lease,
        each_node_killed_in_turn,
        postgres_fails_over,
    )
} | _either_way("a_workers", lambda ward: ward.workers[0])
PARTITIONS = {
    "node_cut_off": partial(_node_cut_off, "cut_off"),
    "node_cut_off_but_for_devices": partial(_node_cut_off, "cut_off_from_other_hosts"),
    "worker_cut_off": worker_cut_off,
    "database_cut_off": database_cut_off,
}
