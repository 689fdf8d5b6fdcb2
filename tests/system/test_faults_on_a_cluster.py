"""PostgreSQL, three NATS nodes with TLS, two API processes and two ingest workers."""

import itertools

import pytest

from tests.support import faults
from tests.support.cluster import Cluster
from tests.support.load import Load
from tests.support.server import Receiver, oxiward


@pytest.fixture(scope="module")
def hook():
    with Receiver() as hook:
        yield hook


@pytest.fixture(scope="module")
def ward(tmp_path_factory, hook):
    with Cluster(tmp_path_factory.mktemp("cluster")) as ward:
        ward.add_webhook(hook)
        yield ward


def test_doctor_finds_the_database_and_the_broker_well(ward):
    examined = oxiward("doctor", **ward.env)
    assert examined.returncode == 0, examined.stdout
    assert "PostgreSQL answers" in examined.stdout
    assert "16 of 16 shards" in examined.stdout


def test_a_live_page_on_one_api_process_shows_what_was_done_through_another(ward):
    with ward.clients[1].stream("GET", "/live/ward") as stream:
        lines = itertools.islice(stream.iter_lines(), 500)
        next(lines)
        ward.enrol("Simulated newcomer")
        assert any("Simulated newcomer" in line for line in lines)


@pytest.mark.parametrize("fault", faults.ON_A_CLUSTER)
def test_nothing_is_lost(ward, hook, fault):
    readings, _ = faults.survive(
        faults.ON_A_CLUSTER[fault], ward, Load(ward, hook, 8, frames_a_second=2), seconds=2
    )
    assert readings > 0


def test_wrong_guesses_are_counted_across_api_processes(ward):
    guess = {"code": "AAAAAAAA", "hardware_id": "guesser"}
    answers = [ward.clients[n % 2].post("/api/v1/devices/pair", json=guess).status_code for n in range(14)]
    assert answers[-2:] == [429, 429]
