import pytest

from oxiward_core.database import Database
from tests.support.api import Api
from tests.support.ward import Ward, ok

only_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
OPENED, ESCALATED, REMINDER = "alert.opened", "alert.escalated", "alert.reminder"
NOTE = "Phoned, no answer. Retry in 15 min"


class Endpoint:
    """What is queued for a webhook. No notifier runs here, so nothing is sent."""

    def __init__(self, ward, **details):
        self.staff, self.count = ward.staff, 0
        self.id = ward.api.created("/api/v1/webhooks", url="http://127.0.0.1:9/", **details)["id"]

    def paged(self):
        """Since it was last asked."""
        queued = ok(self.staff.get("/api/v1/deliveries", params={"endpoint_id": self.id}))["items"]
        types = [
            each["type"] for each in queued if each["type"] in (OPENED, ESCALATED, REMINDER, "alert.assigned")
        ]
        new, self.count = types[: len(types) - self.count], len(types)
        return sorted(new)


@pytest.fixture
def ward(database, clock):
    """On spot checks, so that waiting raises no alert of its own."""
    api = Api(database, clock, webhook_allow="127.0.0.1")
    return Ward(database, clock, api, paired=False, monitoring="spot_checks")


def call(ward, outcome="no_answer", **more):
    return ward.post("/contacts", outcome=outcome, **more)


def unanswered(ward):
    return {each["kind"] for each in ward.alerts(open=True) if not each["acknowledged_at"]}


@pytest.mark.parametrize(
    "answer",
    [
        pytest.param(lambda ward: ward.acknowledge(note=NOTE), id="note"),
        pytest.param(lambda ward: call(ward, call_back_minutes=15), id="contact"),
    ],
)
def test_an_urgent_90_with_no_answer_comes_back_in_15_minutes_across_a_restart(ward, database_url, answer):
    pager = Endpoint(ward)
    ward.type(spo2=90)
    answer(ward)
    assert pager.paged() == [OPENED]
    ward.wait(minutes=14, seconds=58)
    assert (pager.paged(), unanswered(ward)) == ([], set())
    ward.database = Database(database_url)
    ward.outage(seconds=2)
    ward.database.close()
    assert (pager.paged(), unanswered(ward)) == ([OPENED, REMINDER], {"spo2_low", "call_back"})
    assert (ward.open()["call_back"], ward.get()["call_backs"]) == ("urgent", [])


@only_sqlite
@pytest.mark.parametrize("meanwhile", ["nothing was open", "it resolved", "paused", "ingest never heard"])
def test_a_call_back_returns_whatever_happens_meanwhile(ward, meanwhile):
    if meanwhile == "it resolved":
        ward.type(spo2=90)
    call(ward, "spoke", call_back_minutes=1)
    ward.type(spo2=97)
    if meanwhile == "paused":
        ward.pause(minutes=60)
    pager = Endpoint(ward)
    ward.clock.advance(minutes=1)
    ward.check_deadlines() if meanwhile == "ingest never heard" else ward.tick()
    severity = "urgent" if meanwhile == "it resolved" else "warning"
    assert (pager.paged(), ward.open(), ward.status()) == ([OPENED], {"call_back": severity}, severity)
    ward.wait(minutes=30)
    assert pager.paged() == [REMINDER]
    call(ward, "spoke")
    assert ward.open() == {}


@only_sqlite
def test_a_call_back_reaches_a_ward_whose_only_endpoint_takes_urgent_alerts(ward):
    pager = Endpoint(ward, min_severity="urgent")
    call(ward, "spoke", call_back_minutes=1)
    ward.wait(minutes=1)
    assert pager.paged() == [OPENED]


@pytest.mark.parametrize("step_minutes", [-5, -3000])
def test_a_step_back_of_the_clock_puts_off_no_call_back(ward, step_minutes):
    call(ward, call_back_minutes=15)
    ward.wait(minutes=10)
    ward.wait(minutes=step_minutes)
    ward.wait(minutes=4)
    assert "call_back" not in ward.open()
    ward.wait(minutes=1)
    assert "call_back" in ward.open()


@only_sqlite
@pytest.mark.parametrize(("spo2", "minutes"), [(90, 15), (93, 60), (97, 60)])
def test_a_call_that_reached_nobody_is_retried_with_no_time_given(ward, spo2, minutes):
    ward.type(spo2=spo2)
    call(ward, "left_message")
    ward.wait(minutes=minutes - 1)
    assert "call_back" not in ward.open()
    ward.wait(minutes=1)
    assert "call_back" in ward.open()


@only_sqlite
def test_reaching_the_patient_ends_a_retry_and_leaves_a_planned_call_back(ward):
    planned = call(ward, "spoke", call_back_minutes=120)
    retry = call(ward, call_back_minutes=5)
    assert call(ward)["call_back_at"] == retry["call_back_at"]
    assert len(ward.get()["call_backs"]) == 2
    call(ward, "spoke")
    (left,) = ward.get()["call_backs"]
    assert left["due_at"] == planned["call_back_at"]
    assert [ward.staff.delete(f"{ward.path}/call-backs/{left['id']}").status_code for _ in "12"] == [204, 404]
    ward.wait(minutes=120)
    assert ward.open() == {}


@only_sqlite
@pytest.mark.parametrize("outcome", ["spoke", "no_answer", "ambulance_called", "admitted_to_hospital"])
def test_a_call_quiets_a_fall_no_more_than_an_acknowledgement(ward, outcome):
    ward.type(spo2=90)
    call(ward, outcome, call_back_minutes=600)
    ward.wait(minutes=20)
    call(ward, "spoke")
    assert (ward.open(), unanswered(ward)) == ({"spo2_low": "urgent"}, set())
    ward.wait(minutes=10)
    assert unanswered(ward) == {"spo2_low"}
    call(ward, outcome, call_back_minutes=600)
    ward.type(spo2=86)
    assert (unanswered(ward), ward.events()[-1]) == ({"spo2_low"}, ESCALATED)


@only_sqlite
def test_a_call_does_not_answer_news_that_the_caller_had_not_seen(ward):
    ward.type(spo2=90)
    seen_at = ward.alert()["known_at"]
    ward.wait(seconds=5)
    ward.type(symptoms=["chest_pain"])
    call(ward, "spoke", seen_at=seen_at)
    assert unanswered(ward) == {"symptom"}


@only_sqlite
@pytest.mark.parametrize("has_resolved", [False, True])
def test_a_second_no_answer_on_an_urgent_alert_pages_the_next_step(ward, has_resolved):
    doctor, _ = Endpoint(ward, step=1), Endpoint(ward)
    ward.type(spo2=90)
    call(ward)
    if has_resolved:
        ward.type(spo2=97)
    ward.wait(minutes=15)
    assert doctor.paged() == []
    call(ward)
    assert (doctor.paged(), unanswered(ward)) == ([ESCALATED], {"call_back" if has_resolved else "spo2_low"})
    assert [each["urgent"] for each in ward.get()["call_backs"]] == [True]


@only_sqlite
def test_no_answers_escalate_neither_a_warning_nor_across_a_call_that_got_through(ward):
    ward.type(spo2=93)
    for _ in range(2):
        call(ward)
    call(ward, "spoke")
    ward.type(symptoms=["fainting"])
    call(ward)
    assert ESCALATED not in ward.events() + ward.events("symptom")


@only_sqlite
def test_escalating_pages_one_more_step_each_time_and_takes_back_the_answer(ward):
    steps = [Endpoint(ward, step=step) for step in (0, 2, 5)]
    ward.type(spo2=90)
    ward.acknowledge()
    assert [each.paged() for each in steps] == [[OPENED], [], []]
    assert ok(ward.staff.post(f"/api/v1/alerts/{ward.alert()['id']}/escalate"))["acknowledged_at"] is None
    assert [each.paged() for each in steps[1:]] == [[ESCALATED], []]
    doctor = ward.api.add_person()
    assert ward.answer("escalate", person_id=doctor.id, note="Please ring")["assignee_id"] == doctor.id
    assert steps[2].paged() == [ESCALATED]
    ward.type(spo2=97)
    assert ward.staff.post(f"/api/v1/alerts/{ward.alert()['id']}/escalate").status_code == 409


@only_sqlite
def test_a_doctor_who_is_assigned_an_alert_is_paged(ward):
    doctor = ward.api.add_person()
    chain, own = Endpoint(ward), Endpoint(ward, person_id=doctor.id, step=9)
    ward.type(spo2=90)
    ward.acknowledge()
    assert (chain.paged(), own.paged()) == ([OPENED], [])
    ward.answer("assign", person_id=doctor.id)
    assert (chain.paged(), len(own.paged())) == ([], 1)


@only_sqlite
@pytest.mark.parametrize("answer", ["acknowledge", "snooze"])
def test_a_reopened_alert_reminds_again(ward, answer):
    ward.type(spo2=90)
    ward.answer(answer)
    alert = ward.answer("reopen", note="Pressed by mistake")
    assert (alert["acknowledged_at"], alert["snoozed_until"]) == (None, None)
    ward.wait(minutes=5)
    assert ward.events()[2:] == ["alert.reopened", REMINDER]


@only_sqlite
@pytest.mark.parametrize("kind", ["spo2_low", "pulse_high", "symptom"])
def test_one_check_that_trips_three_rules_takes_one_acknowledgement(ward, kind):
    pager = Endpoint(ward)
    ward.type(spo2=88, pulse=140, symptoms=["chest_pain"])
    assert pager.paged() == [OPENED] * 3  # a webhook keeps its event for each alert
    ward.wait(minutes=5)
    ward.acknowledge(kind)
    assert (len(ward.open()), unanswered(ward)) == (3, set())


@only_sqlite
def test_an_acknowledgement_covers_no_later_check_and_no_other_patient(ward):
    other = ward.another()
    other.type(spo2=80)
    ward.type(spo2=93, pulse=140)
    ward.wait(seconds=1)
    ward.type(spo2=88, symptoms=["chest_pain"])
    ward.acknowledge("pulse_high", also=[other.alert()["id"]])
    assert (unanswered(ward), unanswered(other)) == ({"spo2_low", "symptom"}, {"spo2_low"})


@only_sqlite
def test_calls_and_call_backs_are_for_staff_alone(ward):
    call(ward, "spoke", note="Sounded drunk", call_back_minutes=1)
    call(ward, "spoke", call_back_minutes=60)
    ward.type(spo2=97)
    ward.wait(minutes=1)
    own = ward.at_home("GET", "")
    assert (own["status"], own["alerts"], own["last_contact"], own["call_backs"]) == ("ok", [], None, [])
    assert ward.at_home("GET", "/api/v1/alerts")["items"] == []


def test_calls_are_exported_audited_and_erased_and_a_discharge_keeps_what_was_left_open(ward):
    first, second = call(ward, note="Rang twice"), call(ward, "spoke", call_back_minutes=60)
    assert (ward.get()["last_contact"], ward.get("/contacts")["items"]) == (second, [second, first])
    record = ward.get("/record")
    assert (record["contacts"], len(record["call_backs"])) == ([second, first], 1)
    audited = ward.staff.get("/api/v1/audit", params={"patient_id": ward.id}).text
    assert first["id"] in audited
    assert "Rang twice" not in audited
    ward.post("/discharge")
    assert ward.alert("call_back")["detail"] == "Promised, and not made before discharge"
    assert ward.staff.post(f"{ward.path}/contacts", json={"outcome": "spoke"}).status_code == 409
    ward.wait(hours=2)
    assert ward.open() == {}
    ok(ward.staff.delete(ward.path))
    with ward.database.read() as conn:
        assert conn.exec_driver_sql("SELECT count(*) FROM contacts").scalar() == 0


@only_sqlite
def test_a_faulty_call_is_refused_by_name(ward):
    for field, value in [
        ("outcome", "rang"),
        ("call_back_minutes", 0),
        ("call_back_minutes", 10**9),
        ("mins", 5),
    ]:
        refused = ward.staff.post(f"{ward.path}/contacts", json={"outcome": "spoke", field: value})
        assert (refused.status_code, field in refused.text) == (422, True)
    assert ward.get("/contacts")["items"] == []
