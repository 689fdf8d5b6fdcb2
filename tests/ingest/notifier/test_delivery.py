import threading
import time
from collections import defaultdict

import pytest
from sqlalchemy.exc import OperationalError
from standardwebhooks import WebhookVerificationError

from oxiward_core.base.time_units import rfc3339
from oxiward_core.notify import deliveries, dispatch, endpoints
from oxiward_core.notify.endpoints import EndpointChanges, Rotation
from oxiward_core.rules.alert import Event
from oxiward_core.tables.patients import patients
from oxiward_ingest.notifier import loop
from oxiward_ingest.notifier.loop import AT_ONCE_IN_A_LANE, Notifier


def test_a_webhook_is_signed_and_names_nobody_unless_asked_to(box, listen):
    plain, named = listen(), listen()
    secret = box.endpoint(plain.url).secret
    box.endpoint(named.url, include_names=True)
    alert = box.open()
    box.deliver()
    data = {
        "id": alert.id,
        "patient_id": box.patient_id,
        "kind": "spo2_low",
        "severity": "warning",
        "value": 92.7,
        "limit": 94,
        "opened_at": rfc3339(box.clock()),
        "late": False,
        "url": f"https://ward.test/patients/{box.patient_id}",
    }
    assert [each.verified(secret) for each in plain.requests] == [
        {"type": "alert.opened", "timestamp": rfc3339(box.clock()), "data": data}
    ]
    assert named.requests[0].json["data"] == data | {
        "patient_name": "Ada Simulated",
        "birth_date": "1950-03-04",
    }
    assert box.depth() == 0


def test_turning_names_off_covers_what_is_already_waiting(wire, pager):
    endpoint = wire.endpoint(pager.url, include_names=True)
    wire.open()
    wire.do(endpoints.change, endpoint.id, EndpointChanges(include_names=False))
    wire.deliver()
    assert b"Ada" not in pager.requests[0].body


def test_an_imports_summary_says_how_many_episodes_it_stands_for(wire, pager):
    wire.endpoint(pager.url)
    wire.enqueue([Event("alert.opened", wire.alert(late=True), wire.clock(), episodes=7)])
    wire.deliver()
    assert pager.requests[0].json["data"]["episodes"] == 7


def test_retries_keep_to_the_schedule_with_one_id_and_fresh_timestamps(box, listen):
    pager = listen(lambda _: 500)
    secret = box.endpoint(pager.url).secret
    box.open()
    box.deliver()
    for tries, wait in enumerate((1, 2, 5, 10, 30, 60, 60), start=1):
        box.after(seconds=wait - 0.001)
        assert len(pager.requests) == tries
        box.after(seconds=0.001)
        assert len(pager.requests) == tries + 1
    assert len({each.headers["webhook-id"] for each in pager.requests}) == 1
    assert len({each.headers["webhook-timestamp"] for each in pager.requests}) == 8
    assert all(each.verified(secret) for each in pager.requests)
    assert box.error() == "It answered 500 Internal Server Error."


@pytest.mark.parametrize("step", [{"hours": -1}, {"days": 2}])
def test_a_step_of_the_clock_neither_puts_off_a_retry_nor_gives_it_up(box, listen, step):
    pager = listen(lambda _: 503)
    box.endpoint(pager.url)
    box.open()
    box.deliver()
    box.after(**step)
    assert (len(pager.requests), box.log()[0].state) == (2, "pending")


def test_a_delivery_is_given_up_after_a_day_and_the_fault_stays_until_something_gets_through(box, listen):
    pager = listen(lambda _: 503)
    box.endpoint(pager.url, name="Night pager")
    box.open()
    for _ in range(24):
        box.after(hours=0.999)
    assert box.log()[0].state == "pending"
    box.after(minutes=2)
    (given_up,) = box.log()
    assert (given_up.state, given_up.attempt_count, len(given_up.attempts)) == ("failed", 25, 20)
    assert box.faults() == ["Alerts are not reaching “Night pager”. Watch the ward list."]

    pager.answer = lambda _: 204
    box.do(deliveries.resend, given_up.id)
    box.deliver()
    assert box.log()[0].state == "delivered"
    assert pager.requests[-1].headers["webhook-id"] == given_up.id
    assert box.faults() == []


@pytest.mark.parametrize(("asked", "waited"), [("20", 20), ("86400", 300), ("0", 1), ("-4", 1), ("soon", 1)])
def test_retry_after_is_heeded_within_bounds(wire, listen, asked, waited):
    wire.endpoint(listen(lambda _: (429, {"Retry-After": asked})).url)
    wire.open()
    wire.deliver()
    assert wire.log()[0].next_attempt_at == wire.clock() + waited * 1000


def test_an_alerts_events_keep_their_order_and_a_refused_alert_delays_no_other(box, pager):
    box.endpoint(pager.url)
    refused, other = box.alert(), box.alert()
    pager.answer = lambda request: 400 if request.json["data"]["id"] == refused.id else 200
    box.tell(refused, "opened", "escalated")
    box.deliver()
    box.tell(refused, "resolved")
    box.tell(other, "opened", "resolved")
    box.deliver()
    assert [each.attempt_count for each in box.log()] == [1, 0, 0, 1, 1]

    pager.answer = lambda _: 200
    box.after(seconds=1)
    assert pager.types()[3:] == ["alert.opened", "alert.escalated", "alert.resolved"]
    assert box.depth() == 0


def test_a_hanging_endpoint_delays_no_other_and_nothing_is_recorded_before_its_answer(box, listen):
    hanging, well = listen(), listen()
    hanging.answer = hanging.hang
    stuck = box.endpoint(hanging.url)
    box.endpoint(well.url)
    box.open(30)
    box.deliver(until=lambda: box.depth() == 30 and len(hanging.requests) == AT_ONCE_IN_A_LANE)
    assert len(well.requests) == 30
    assert {(each.state, each.attempt_count) for each in box.log(stuck)} == {("pending", 0)}


def test_retries_that_hang_leave_room_for_a_new_alert(box, listen):
    pager = listen(lambda _: 500)
    box.endpoint(pager.url)
    box.open(20)
    box.deliver()
    new = box.alert()
    pager.answer = lambda request: 200 if request.json["data"]["id"] == new.id else pager.hang(request)
    box.clock.advance(1)
    box.deliver(until=lambda: len(pager.requests) == 20 + AT_ONCE_IN_A_LANE)
    box.tell(new, "opened")
    box.deliver(until=lambda: box.log()[-1].state == "delivered")
    assert [each.attempt_count for each in box.log()] == [1] * 21


def test_an_urgent_alert_goes_ahead_of_a_backlog(wire, pager):
    pager.answer = pager.hang
    wire.endpoint(pager.url)
    wire.open(40)
    urgent = wire.open(severity="urgent")
    wire.deliver(until=lambda: len(pager.requests) == AT_ONCE_IN_A_LANE)
    assert urgent.id in [each.json["data"]["id"] for each in pager.requests]


def test_a_new_urgent_alert_goes_ahead_of_urgent_reminders(box, pager):
    pager.answer = pager.hang
    box.endpoint(pager.url)
    for _ in range(AT_ONCE_IN_A_LANE):
        box.tell(box.alert(severity="urgent"), "reminder")
    box.tell(box.alert(severity="urgent"), "opened")
    box.deliver(until=lambda: len(pager.requests) == AT_ONCE_IN_A_LANE)
    assert "alert.opened" in [each.json["type"] for each in pager.requests]


def test_a_notifier_that_dies_in_mid_send_is_taken_over_and_its_late_answer_is_dropped(box, pager):
    released = threading.Event()
    pager.answer = lambda _: 500 if released.wait(30) else 200
    box.endpoint(pager.url)
    box.tell(box.alert(), "opened", "resolved")
    box.deliver(until=lambda: pager.requests)
    first, box.notifier = box.notifier, Notifier(box.settings, box.database, box.clock)
    pager.answer = lambda _: 200
    box.after(seconds=5)
    assert len(pager.requests) == 1
    box.after(seconds=2)
    assert pager.types() == ["alert.opened", "alert.opened", "alert.resolved"]

    released.set()
    first.close()
    assert [(each.state, each.attempt_count) for each in box.log()] == [("delivered", 1)] * 2


def test_a_slow_send_by_a_living_notifier_is_not_taken_over(box, pager):
    pager.answer = pager.hang
    box.endpoint(pager.url)
    box.open()
    box.deliver(until=lambda: pager.requests)
    second = Notifier(box.settings, box.database, box.clock)
    for _ in range(5):
        box.clock.advance(2)
        second.turn()
        box.notifier.turn()
    assert not second.sending


def test_three_notifiers_send_each_event_once_and_in_order(box, pager):
    box.endpoint(pager.url)
    stop = threading.Event()
    arguments = [box.settings, box.database, stop, box.clock]
    threads = [threading.Thread(target=loop.run, args=arguments) for _ in range(3)]
    for thread in threads:
        thread.start()
    story = ["opened", "escalated", "acknowledged", "resolved"]
    try:
        for _ in range(25):
            box.tell(box.alert(), *story)
        deadline = time.monotonic() + 30
        while box.depth() and time.monotonic() < deadline:
            time.sleep(0.05)
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    heard = defaultdict(list)
    for request in pager.requests:
        heard[request.json["data"]["id"]].append(request.json["type"].removeprefix("alert."))
    assert list(heard.values()) == [story] * 25
    assert "notifier has stopped" in box.faults(notifier_alive=False)[0]


def test_an_answer_is_kept_while_the_database_fails(wire, pager, monkeypatch):
    def full(*_):
        raise OperationalError("UPDATE", None, OSError("disk full"))

    wire.endpoint(pager.url)
    wire.open()
    wire.notifier.turn()
    wire.notifier.collect(30)
    with monkeypatch.context() as patch, pytest.raises(OperationalError):
        patch.setattr(dispatch, "record", full)
        wire.notifier.turn()
    wire.deliver()
    assert (wire.log()[0].state, len(pager.requests)) == ("delivered", 1)


def test_a_claim_whose_commit_was_never_answered_is_still_sent(box, pager, monkeypatch):
    def unanswered(connection):
        connection.commit()
        raise OperationalError("COMMIT", None, OSError("connection lost"))

    box.endpoint(pager.url)
    box.open()
    with monkeypatch.context() as patch, pytest.raises(OperationalError):
        patch.setattr(box.database.engine.dialect, "do_commit", unanswered)
        box.notifier.turn()
    box.after(seconds=2)
    assert (box.log()[0].state, len(pager.requests)) == ("delivered", 1)


def test_erasing_a_patient_takes_their_deliveries_even_in_mid_send(box, listen):
    pager = listen(lambda _: 500)
    box.endpoint(pager.url)
    box.tell(box.alert(), "opened", "resolved")
    box.notifier.turn()
    box.sql(patients.delete())
    box.after(minutes=1)
    assert (box.log(), len(pager.requests)) == ([], 1)


def test_disabling_an_endpoint_in_mid_send_ends_its_retries(box, listen):
    pager = listen(lambda _: 500)
    endpoint = box.endpoint(pager.url)
    box.open()
    box.notifier.turn()
    box.do(endpoints.change, endpoint.id, EndpointChanges(enabled=False))
    box.after(minutes=1)
    box.after(minutes=1)
    assert (box.log()[0].state, len(pager.requests), box.depth()) == ("cancelled", 1, 0)


def test_both_secrets_sign_until_the_overlap_ends(box, pager):
    endpoint = box.endpoint(pager.url)
    box.clock.advance(minutes=-59)
    new = box.do(endpoints.rotate_secret, endpoint.id, Rotation(overlap_hours=1)).secret
    for minutes in (59, 1):
        box.do(deliveries.send_test, endpoint.id)
        box.after(minutes=minutes)
    during, afterwards = pager.requests
    assert during.verified(endpoint.secret) == during.verified(new)
    assert afterwards.verified(new)["type"] == "webhook.test"
    with pytest.raises(WebhookVerificationError):
        afterwards.verified(endpoint.secret)


def test_a_failed_test_is_tried_once_and_alarms_no_clinician(box, listen):
    pager = listen(lambda _: 404)
    box.do(deliveries.send_test, box.endpoint(pager.url).id)
    box.deliver()
    box.after(minutes=1)
    assert (box.log()[0].state, len(pager.requests), box.faults()) == ("failed", 1, [])


def test_clinicians_are_told_from_the_third_failure_until_it_recovers(box, listen):
    pager = listen(lambda _: 500)
    box.endpoint(pager.url, name="Pager")
    box.open()
    box.deliver()
    box.after(seconds=1)
    assert box.faults() == []
    box.after(seconds=2)
    assert box.faults() == ["Alerts are not reaching “Pager”. Watch the ward list."]
    pager.answer = lambda _: 200
    box.after(seconds=5)
    assert box.faults() == []
