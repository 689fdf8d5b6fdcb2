"""The clock starts on a Sunday at 10:00 UTC."""

import pytest

from tests.support.ward import Ward, ok

ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def tasks(ward):
    visits = ok(ward.staff.get("/api/v1/round"))["items"]
    return next(visit["tasks"] for visit in visits if visit["patient"]["id"] == ward.id)


def to_do(ward):
    return [task["kind"] for task in tasks(ward) if not task["done_at"]]


def on_spot_checks(database, clock, **details):
    schedule = {"monitoring": "spot_checks", "spot_check_times": ["10:00", "18:00"]}
    return Ward(database, clock, paired=False, **schedule | details)


def settle(ward, days=3, **typed):
    """Good checks on time, ending with one just now."""
    for hours in [0] + [8, 16] * days:
        ward.clock.advance(hours=hours)
        ward.type(**{"spo2": 97, "pulse": 70} | typed)


def test_doing_the_work_ticks_it_off_until_tomorrow(database, clock):
    ward = on_spot_checks(database, clock)
    assert to_do(ward) == ["welcome", "call", "check"]
    tick = ward.post("/round-ticks", task="welcome")
    ok(ward.staff.delete(f"{ward.path}/round-ticks/{tick['id']}"))
    ward.post("/contacts", outcome="no_answer", call_back_minutes=30)
    ward.at_home("POST", "/observations", spo2=97, note="Sorry, I was asleep")
    assert to_do(ward) == ["call_back", "message", "welcome"]
    ward.wait(minutes=31)
    assert to_do(ward)[0] == "call_back", "it stays once it is due"

    ward.post("/round-ticks", task="welcome")
    ward.post("/contacts", outcome="spoke")
    ward.post("/messages/read", ids=[ward.get()["oldest_unread_message"]["id"]])
    assert to_do(ward) == []
    assert "The round is done." in ward.page("/round")
    assert [each["task"] for each in ward.get("/record")["round_ticks"]] == ["welcome"]
    ward.wait(hours=8)
    assert to_do(ward) == ["check"]
    ward.wait(hours=16)
    assert to_do(ward) == ["alert", "call", "check"], "the missed check has alerted by now"


@ON_SQLITE
def test_the_round_is_not_done_while_an_alert_waits(ward):
    ward.post("/round-ticks", task="welcome")
    ward.post("/contacts", outcome="spoke")
    ward.stream(20, spo2=90)
    assert to_do(ward) == ["alert"]
    ward.acknowledge()
    assert to_do(ward) == []
    assert "Done for today" not in ward.page("/round")


@ON_SQLITE
def test_a_day_is_the_patients_own_and_calls_can_be_less_often(database, clock):
    ward = on_spot_checks(database, clock, timezone="Pacific/Auckland")  # 23:00 there
    ward.post("/contacts", outcome="spoke")
    assert "call" not in to_do(ward)
    ward.wait(hours=2)
    assert "call" in to_do(ward)
    ok(ward.staff.patch("/api/v1/preferences", json={"call_every_days": 2}))
    assert "call" not in to_do(ward)
    ward.post("/contacts", outcome="left_message")
    assert {"call", "call_back"} & set(to_do(ward)), "a call that reached nobody is still to be made"


@ON_SQLITE
def test_a_review_is_due_on_its_day_and_a_readmitted_patient_is_new_again(database, clock):
    ward = on_spot_checks(database, clock)
    ward.post("/review", next_in_days=1)
    assert "review" not in to_do(ward)
    ward.wait(hours=15)
    assert "review" in to_do(ward)
    ward.post("/review")
    ward.post("/round-ticks", task="welcome")
    ward.post("/contacts", outcome="spoke")
    assert to_do(ward) == ["check"]
    ward.post("/discharge")
    ward.wait(minutes=5)
    ward.post("/readmit")
    assert to_do(ward) == ["welcome", "call", "check"]


def test_two_settled_days_suggest_discharge_once_a_day(database, clock):
    ward = on_spot_checks(database, clock)
    settle(ward, days=2)
    assert "discharge" not in to_do(ward), "the stay is too short"
    settle(ward, days=1)
    assert tasks(ward)[-1]["lowest_spo2"] == 97
    ward.post("/round-ticks", task="discharge")
    assert "discharge" not in to_do(ward)
    settle(ward, days=1)
    assert "discharge" in to_do(ward)


DOUBTS = {
    "silent now": lambda ward: ward.clock.advance(hours=9),
    "silent for a day": lambda ward: (ward.clock.advance(hours=24), ward.type(spo2=97)),
    "paused": lambda ward: ward.pause(60),
    "on oxygen": lambda ward: ward.change(on_oxygen=True),
    "just off oxygen": lambda ward: (ward.type(spo2=97, on_oxygen=True), ward.change(on_oxygen=False)),
    "a fall, since over": lambda ward: (ward.type(spo2=93), ward.acknowledge(), settle(ward, days=1)),
    "a fever yesterday": lambda ward: (ward.type(temperature=38.0), settle(ward, days=1)),
    "fast breathing": lambda ward: ward.type(resp=22, pulse=95),
    "an unread message": lambda ward: ward.at_home("POST", "/messages", text="I feel odd"),
    "no answer": lambda ward: ward.post("/contacts", outcome="no_answer"),
    "an ambulance": lambda ward: ward.post("/contacts", outcome="ambulance_called"),
    "a call-back": lambda ward: ward.post("/contacts", outcome="spoke", call_back_minutes=2000),
}


@ON_SQLITE
@pytest.mark.parametrize("doubt", DOUBTS)
def test_any_doubt_withdraws_the_suggestion(database, clock, doubt):
    ward = on_spot_checks(database, clock)
    settle(ward)
    assert "discharge" in to_do(ward)
    DOUBTS[doubt](ward)
    assert "discharge" not in to_do(ward)


@ON_SQLITE
@pytest.mark.parametrize(("hours_worn", "ready"), [(20, True), (8, False)])
def test_a_device_must_have_been_worn_for_half_of_each_day(database, clock, hours_worn, ready):
    ward = Ward(database, clock, paired=False)
    clock.advance(days=3)
    ward.pair()
    for days in (2, 1):
        values = [97, 97.5] * (hours_worn * 15)
        ward.publish({"t": clock() - days * 86_400_000, "dt": 120_000, "spo2": values})
    ward.stream(10)
    assert ward.status() == "ok"
    assert ("discharge" in to_do(ward)) is ready
