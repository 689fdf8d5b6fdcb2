import threading

import msgspec
import pytest

from oxiward_core.notify import dispatch, endpoints, outbox
from oxiward_core.notify.chain import Listener, audience
from oxiward_core.notify.notices import About, Notice, in_words
from oxiward_core.rules.alert import Alert, Event
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.patients import patients
from tests.support.outbox import Outbox

URL = "http://127.0.0.1/never-sent"
ALERT = Alert(id="a", patient_id="p", kind="spo2_low", severity="warning", opened_at=0)
CHAIN = [
    Listener("nurse", "fir", "warning", 0),
    Listener("registrar", None, "warning", 1),
    Listener("consultant", None, "urgent", 1),
    Listener("manager", None, "warning", 3),
]


@pytest.fixture
def box(database, clock):
    return Outbox(database, clock)


def types(box, endpoint):
    return [each.type.removeprefix("alert.") for each in box.log(endpoint)]


@pytest.mark.parametrize(
    ("type", "ward", "changes", "told", "hearing"),
    [
        ("opened", "fir", {}, "", "nurse"),
        ("opened", "fir", {"severity": "info"}, "", ""),
        ("reminder", "fir", {"reminders": 1}, "nurse", "nurse registrar"),
        ("reminder", "fir", {"reminders": 3}, "nurse", "nurse registrar manager"),
        ("opened", "oak", {}, "", "registrar"),
        ("opened", None, {"severity": "urgent"}, "", "registrar consultant"),
        ("escalated", "fir", {"severity": "urgent"}, "nurse manager", "nurse manager"),
        ("reminder", "oak", {"reminders": 1}, "nurse", "registrar"),
        ("acknowledged", "oak", {}, "nurse manager", "nurse registrar manager"),
    ],
)
def test_an_event_goes_as_far_up_the_chain_as_it_must(type, ward, changes, told, hearing):
    event = Event(f"alert.{type}", msgspec.structs.replace(ALERT, **changes), 0)
    assert list(audience(event, ward, CHAIN, told.split())) == hearing.split()


def test_a_patient_in_no_ward_is_heard_by_the_wards_when_nobody_else_would_hear():
    event = Event("alert.opened", ALERT, 0)
    assert list(audience(event, None, [CHAIN[0], CHAIN[2]], ())) == ["nurse"]
    assert list(audience(event, "oak", [CHAIN[0], CHAIN[2]], ())) == []


def test_whoever_was_told_hears_the_end_though_the_patient_changed_ward(box):
    fir, oak, ash = (box.endpoint(URL, ward_id=box.ward(name)) for name in ("fir", "oak", "ash"))
    box.sql(patients.update().values(ward_id="fir"))
    alert = box.open()
    box.sql(patients.update().values(ward_id="oak"))
    box.tell(alert, "reminder", "resolved", reminders=1)
    assert [types(box, each) for each in (fir, oak, ash)] == [
        ["opened", "resolved"],
        ["reminder", "resolved"],
        [],
    ]


def test_the_next_step_hears_at_once_when_the_first_is_disabled(box):
    chain = [box.endpoint(URL, enabled=False), box.endpoint(URL, step=2), box.endpoint(URL, step=3)]
    box.open()
    assert [types(box, each) for each in chain] == [[], ["opened"], []]


def test_quiet_events_assignments_and_undone_transactions_queue_nothing(box):
    box.endpoint(URL)
    alert = box.alert()
    box.enqueue([Event("alert.opened", alert, 0, notify=False), Event("alert.assigned", alert, 0)])
    with pytest.raises(RuntimeError), box.database.write() as conn:
        outbox.enqueue(conn, [Event("alert.opened", alert, 0)], 0)
        raise RuntimeError
    assert box.depth() == 0


def test_deleting_an_endpoint_meanwhile_does_not_undo_the_events_transaction(box):
    doomed, kept = box.endpoint(URL), box.endpoint(URL)
    opening = threading.Thread(target=box.open)

    def delete(work):
        endpoints.delete(work, doomed.id)
        opening.start()
        opening.join(0.2)

    box.do(delete)
    opening.join()
    assert types(box, kept) == ["opened"]


def test_a_stopped_notifier_and_a_backlog_are_faults(box):
    box.endpoint(URL, name="Pager")
    box.open(3)
    assert (box.faults(), box.depth()) == ([], 3)
    box.clock.advance(16)
    assert "the notifier has stopped" in box.faults(notifier_alive=False)[0]
    box.clock.advance(15)
    assert box.faults() == ["Alerts to “Pager” are delayed. Watch the ward list."]


def test_pruning_keeps_what_waits_and_what_an_open_alert_needs(box):
    def deliver(work):
        dispatch.check_in(work.conn, "n", work.now)
        parcels = dispatch.claim(work.conn, "n", dispatch.Lane(endpoint.id, False), 9, work.now)
        outcomes = [dispatch.Outcome(each, dispatch.Answer(), work.now, work.now) for each in parcels]
        dispatch.record(work.conn, "n", outcomes)

    endpoint = box.endpoint(URL)
    still_open, _over = box.open(), box.open()
    box.sql(alerts.insert().values(msgspec.structs.asdict(still_open)))
    box.do(deliver)
    waiting = box.open()
    for days, pruned in ((29, 0), (2, 1)):
        box.clock.advance(days=days)
        assert box.do(lambda work: outbox.prune(work.conn, work.now)) == pruned
    assert [each.alert_id for each in box.log()] == [still_open.id, waiting.id]


@pytest.mark.parametrize(
    ("kind", "value", "limit", "words"),
    [
        ("spo2_low", 93.96, 94, "SpO2 93% (limit 94)"),
        ("spo2_low", 64, 85, "SpO2 under 70% (limit 85)"),
        ("pulse_high", 130.2, 130, "Pulse 131 a minute (limit 130)"),
    ],
)
def test_a_value_in_words_is_never_rounded_across_its_limit(kind, value, limit, words):
    alert = msgspec.structs.replace(ALERT, kind=kind, value=value, limit=limit)
    assert words in in_words(Notice("alert.opened", 0, alert), About(), "")[1]


@pytest.mark.parametrize(
    ("kind", "value", "worst", "limit", "words"),
    [
        ("spo2_low", 90, 80.6, 92, "SpO2 90% (limit 92), lowest 80%"),
        ("spo2_low", 90, 61, 92, "SpO2 90% (limit 92), lowest under 70%"),
        ("spo2_low", 90.9, 90.1, 92, "SpO2 90% (limit 92)"),
        ("spo2_low", 66, 61, 92, "SpO2 under 70% (limit 92)"),
        ("pulse_high", 135, 171.2, 130, "Pulse 135 a minute (limit 130), highest 172 a minute"),
        ("pulse_low", 44, 32, 45, "Pulse 44 a minute (limit 45), lowest 32 a minute"),
        ("news2", 5, 6, None, "NEWS2 5, highest 6"),
    ],
)
def test_a_message_gives_the_worst_value_when_it_is_worse_than_the_one_that_paged(
    kind, value, worst, limit, words
):
    alert = msgspec.structs.replace(ALERT, kind=kind, value=value, worst=worst, limit=limit)
    assert words in in_words(Notice("alert.reminder", 0, alert), About(), "")[1]
