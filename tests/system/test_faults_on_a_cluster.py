"""PostgreSQL, three NATS nodes with TLS, two API processes and two ingest workers."""

import asyncio
import itertools

import pytest

from oxiward_core.base.settings import Settings
from oxiward_ingest.broker import retention, sessions
from oxiward_ingest.broker.access import FRAME_STREAM, outside_broker
from tests.support import faults
from tests.support.cluster import Cluster
from tests.support.load import Load
from tests.support.network import Loopback, Namespaces, may_make_namespaces
from tests.support.server import Receiver, eventually, oxiward


@pytest.fixture(scope="module")
def network():
    with Namespaces() if may_make_namespaces() else Loopback() as network:
        yield network


@pytest.fixture(scope="module")
def hook(network):
    with Receiver(network.address) as hook:
        yield hook


@pytest.fixture(scope="module")
def ward(tmp_path_factory, network, hook):
    with Cluster(tmp_path_factory.mktemp("cluster"), network) as ward:
        ward.add_webhook(hook)
        yield ward


def test_doctor_finds_the_database_and_the_broker_well(ward):
    def failed_handshakes():
        return [node.log.count("TLS handshake error") for node in ward.nodes]

    before = failed_handshakes()
    examined = oxiward("doctor", **ward.env)
    assert examined.returncode == 0, examined.stdout
    assert "PostgreSQL answers" in examined.stdout
    assert "16 of 16 shards" in examined.stdout
    assert "cannot be reached" not in examined.stdout
    assert failed_handshakes() == before


def test_a_live_page_on_one_api_process_shows_what_was_done_through_another(ward):
    with ward.clients[1].stream("GET", "/live/ward") as stream:
        lines = itertools.islice(stream.iter_lines(), 500)
        next(lines)
        ward.enrol("Simulated newcomer")
        assert any("Simulated newcomer" in line for line in lines)


def briefly(named):
    """These two go much as their neighbours do, and are left to benchmarks/faults.py."""
    return [name for name in named if name not in ("node_cut_off", "a_workers_clock_steps_forward")]


@pytest.mark.parametrize("fault", briefly(faults.ON_A_CLUSTER))
def test_nothing_is_lost(ward, hook, fault):
    readings, _ = faults.survive(
        faults.ON_A_CLUSTER[fault], ward, Load(ward, hook, 8, frames_a_second=2), seconds=2
    )
    assert readings > 0


@pytest.mark.parametrize("fault", briefly(faults.PARTITIONS))
def test_nothing_is_lost_in_a_partition(ward, hook, fault):
    if isinstance(ward.network, Loopback):
        pytest.skip("only root may make network namespaces")
    load = Load(ward, hook, 6, frames_a_second=1)
    assert faults.survive(faults.PARTITIONS[fault], ward, load, seconds=2)[0] > 0


def test_frames_are_deleted_by_us_alone_and_only_once_acked(ward):
    async def held(trimmer=None):
        link = await access.connect()
        try:
            for _ in range(retention.LOOKS if trimmer else 0):
                await trimmer.trim(link)
            return await sessions.ask(link, f"STREAM.INFO.{FRAME_STREAM}")
        finally:
            await link.close()

    given = {
        name.removeprefix("OXIWARD_").lower(): value for name, value in ward.env.items() if "BROKER" in name
    }
    access, device = outside_broker(Settings(**given)), ward.pair()
    later = device.send([97] * 5)
    ward.wait_for_readings(device.patient_id, 5)
    stored = asyncio.run(held())
    assert stored["config"]["retention"] == "limits"
    assert stored["state"]["first_seq"] <= stored["state"]["last_seq"]
    eventually(
        lambda: asyncio.run(held(retention.Trimmer()))["state"]["first_seq"] > stored["state"]["last_seq"]
    )

    consumers = [worker.child("ingest") for worker in ward.workers]
    try:
        for each in consumers:
            each.suspend()
        before = asyncio.run(held())["state"]["last_seq"]
        device.send([96] * 5, later)
        assert asyncio.run(held(retention.Trimmer()))["state"]["first_seq"] <= before + 1
    finally:
        for each in consumers:
            each.resume()
    ward.wait_for_readings(device.patient_id, 10)


def test_wrong_guesses_are_counted_across_api_processes(ward):
    guess = {"code": "AAAAAAAA", "hardware_id": "guesser"}
    answers = [ward.clients[n % 2].post("/api/v1/devices/pair", json=guess).status_code for n in range(14)]
    assert answers[-2:] == [429, 429]
