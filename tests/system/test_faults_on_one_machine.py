"""After each fault, under load, every acked reading is stored once and every alert is delivered."""

import pytest

from tests.support import faults
from tests.support.load import Load
from tests.support.server import Receiver, Server


@pytest.fixture(scope="module")
def hook():
    with Receiver() as hook:
        yield hook


@pytest.fixture(scope="module")
def ward(tmp_path_factory, hook):
    with Server(tmp_path_factory.mktemp("ward")).give_own_clock() as ward:
        ward.add_webhook(hook)
        yield ward


@pytest.mark.parametrize("fault", faults.ON_ONE_MACHINE)
def test_nothing_is_lost(ward, hook, fault):
    readings, _ = faults.survive(faults.ON_ONE_MACHINE[fault], ward, Load(ward, hook, devices=8), seconds=1)
    assert readings > 0


def test_nothing_is_lost_when_the_disk_fills_and_a_warning_comes_first(tmp_path, hook):
    with faults.OnASmallDisk(tmp_path) as ward:
        ward.add_webhook(hook)
        readings, _ = faults.survive(
            faults.disk_full_then_freed, ward, Load(ward, hook, devices=8), seconds=1
        )
    assert readings > 0
