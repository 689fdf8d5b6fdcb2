from oxiward_core.operations import health
from oxiward_ingest.notifier.heartbeat import Heartbeat


def test_the_heartbeat_is_withheld_while_nothing_is_being_stored(box, pager):
    box.deliver()
    heartbeat = Heartbeat(pager.url, box.database, box.clock)
    heartbeat.beat()
    assert (pager.requests, heartbeat.trouble) == ([], None)


def test_the_heartbeat_goes_once_a_minute_and_stops_while_alerts_are_not_getting_out(
    wire, listen, monkeypatch
):
    def pings_after(*waits):
        for seconds in waits:
            wire.after(seconds=seconds)
            heartbeat.beat()
        return len(monitor.requests)

    monkeypatch.setattr(health, "why_not_ready", lambda *_: None)
    monitor, pager = listen(lambda _: 502), listen(lambda _: 500)
    heartbeat = Heartbeat(monitor.url, wire.database, wire.clock)
    assert pings_after(0) == 1
    monitor.answer = lambda _: 200
    assert (pings_after(5), pings_after(59), pings_after(1)) == (2, 2, 3)

    wire.endpoint(pager.url)
    wire.open()
    assert pings_after(0, 1, 2, 60, 60) == 3
    pager.answer = lambda _: 200
    assert pings_after(60) == 4
