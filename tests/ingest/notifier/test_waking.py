"""A committed notification goes out at once: the notifier is woken, and waits for no lock before it sends."""

import threading

import pytest
from sqlalchemy.exc import OperationalError

from oxiward_core.base.wakeup import Wakeup
from oxiward_core.notify import deliveries, dispatch, outbox, queueing
from oxiward_ingest.notifier.loop import Notifier
from tests.support.server import eventually


@pytest.fixture
def alone(wire, pager):
    wire.endpoint(pager.url)
    wire.notifier = Notifier(wire.settings, wire.database, wire.clock, is_alone=True)
    wire.notifier.turn()
    return wire


def test_it_is_woken_once_a_notification_is_committed_and_by_no_other_write(box, pager):
    queueing.ring_after_commit(box.database, queued := Wakeup())
    box.endpoint(pager.url)
    assert not queued.wait(0)
    with box.database.write() as conn:
        outbox.enqueue(conn, [box.event("opened", box.alert())], box.clock())
        assert not queued.wait(0)
    assert queued.wait(0)

    box.deliver()
    assert not queued.wait(0)
    box.do(deliveries.resend, box.log()[0].id)
    assert queued.wait(0)


def test_alone_it_sends_while_another_holds_the_write_lock(alone, pager):
    alone.open()
    turning = threading.Thread(target=alone.notifier.turn)
    with alone.database.write():
        turning.start()
        eventually(lambda: pager.requests, 10)
    turning.join()
    alone.deliver()
    assert (alone.log()[0].state, len(pager.requests)) == ("delivered", 1)


def test_alone_it_sends_once_and_in_order_though_its_claims_fail(alone, pager, monkeypatch):
    def full(*_):
        raise OperationalError("UPDATE", None, OSError("disk full"))

    alone.tell(alone.alert(), "opened", "resolved")
    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "mark_claimed", full)
        for _ in range(3):
            with pytest.raises(OperationalError):
                alone.notifier.turn()
            while alone.notifier.sending:
                alone.notifier.collect(1)
    assert len(pager.requests) == 1
    alone.deliver()
    assert [each.json["type"] for each in pager.requests] == ["alert.opened", "alert.resolved"]
    assert [each.attempt_count for each in alone.log()] == [1, 1]
