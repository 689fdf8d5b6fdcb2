"""Timelines in which people answer, type, unpair and pause, and the danger goes on or grows."""

import pytest

from oxiward_core.base.time_units import HOUR, MINUTE, SECOND, rfc3339
from tests.support.ward import Ward, ok

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
OPENED, ESCALATED = "alert.opened", "alert.escalated"
each_answer = pytest.mark.parametrize("answer", ["acknowledge", "snooze"])


@pytest.fixture
def spot(database, clock):
    return Ward(database, clock, paired=False, monitoring="spot_checks")


def unpair(ward):
    ward.at_home("DELETE", f"/api/v1/devices/{ward.device['device_id']}")


def strike(ward, observation):
    ward.post(f"/observations/{observation['id']}/strike", reason="Mistyped")


@each_answer
@pytest.mark.parametrize(
    ("kind", "answered", "covered", "news"),
    [
        ("spo2_low", {"spo2": 86}, {"spo2": 85}, {"spo2": 84.5}),
        ("pulse_high", {"pulse": 135}, {"pulse": 154}, {"pulse": 155}),
        ("pulse_low", {"pulse": 44}, {"pulse": 40}, {"pulse": 39}),
    ],
)
def test_getting_worse_pages_again(ward, answer, kind, answered, covered, news):
    ward.stream(70, **answered)
    ward.answer(answer, kind)
    ward.stream(20, **covered)
    assert ward.pages(kind) == [OPENED]
    ward.stream(20, **news)
    alert = ward.alert(kind)
    assert (ward.pages(kind), alert["acknowledged_at"], alert["snoozed_until"]) == (
        [OPENED, ESCALATED],
        None,
        None,
    )


@pytest.mark.parametrize("by", ["typed", "spot"])
@pytest.mark.parametrize(("minutes", "pages"), [(59, [OPENED]), (60, [OPENED, ESCALATED])])
def test_a_new_low_check_an_hour_after_an_answer_pages_again(ward, by, minutes, pages):
    def check(spo2):
        if by == "typed":
            ward.at_home("POST", "/observations", spo2=spo2)
        else:
            ward.publish({"spo2": spo2, "spot": True})

    check(93)
    ward.acknowledge()
    ward.clock.advance(minutes=minutes)
    check(93)
    assert ward.pages() == pages


def test_a_typed_84_eight_hours_after_an_acknowledged_87_pages(spot):
    spot.type(spo2=87)
    spot.acknowledge()
    spot.wait(hours=8)
    spot.at_home("POST", "/observations", spo2=84)
    assert (spot.events()[-1], spot.alert()["acknowledged_at"]) == (ESCALATED, None)


@each_answer
@pytest.mark.parametrize(("rest", "pages"), [(170, [OPENED]), (190, [OPENED, ESCALATED])])
def test_a_return_below_the_urgent_limit_after_three_minutes_in_range_pages_again(ward, answer, rest, pages):
    ward.stream(20, spo2=90)
    ward.answer(answer)
    ward.stream(rest, spo2=96)
    ward.stream(30, spo2=93)
    assert ward.pages() == [OPENED]
    ward.stream(30, spo2=91)
    assert ward.pages() == pages


@pytest.mark.parametrize(
    ("spo2", "chosen", "minutes"),
    [
        (90, {}, 30),
        (93, {}, 240),
        (90, {"urgent_acknowledged_minutes": 10}, 10),
        (93, {"warning_acknowledged_minutes": 45}, 45),
    ],
)
def test_an_acknowledged_alert_that_stays_open_pages_again(spot, spo2, chosen, minutes):
    ok(spot.staff.patch("/api/v1/preferences", json=chosen))
    spot.type(spo2=spo2)
    spot.acknowledge()
    spot.wait(minutes=minutes, seconds=-1)
    assert spot.events() == [OPENED, "alert.acknowledged"]
    spot.wait(seconds=1)
    assert (spot.events()[2:], spot.alert()["acknowledged_at"]) == (["alert.reminder"], None)


@pytest.mark.parametrize("is_answered", [False, True])
@pytest.mark.parametrize("rests_on", ["file", "backlog", "typed"])
def test_an_alert_on_old_data_does_not_absorb_a_live_fall(ward, rests_on, is_answered):
    then = ward.clock() - HOUR
    if rests_on == "file":
        rows = "".join(f"{rfc3339(ward.clock() - n * SECOND)},80,70\n" for n in range(60, 0, -1))
        ok(ward.staff.post(ward.path + "/imports", files={"file": ("night.csv", "Time,SpO2,Pulse\n" + rows)}))
    elif rests_on == "backlog":
        ward.publish({"t": then, "spo2": [80] * 30})
    else:
        ward.type(spo2=80, time=rfc3339(then))
    if is_answered:
        ward.acknowledge()
    before = len(ward.pages())
    ward.stream(40, spo2=88)
    alert = ward.alert()
    assert (ward.pages()[before:], alert["late"], alert["acknowledged_at"]) == ([ESCALATED], False, None)


@pytest.mark.parametrize("silent_minutes", [0, 30])
@pytest.mark.parametrize(("kind", "measured"), [("spo2_low", {"spo2": 82}), ("pulse_high", {"pulse": 150})])
def test_nothing_typed_at_home_ends_a_measured_alert(ward, kind, measured, silent_minutes):
    ward.stream(70, **measured)
    ward.wait(minutes=silent_minutes, seconds=1)
    ward.at_home("POST", "/observations", spo2=97, pulse=70)
    ward.change(profile="nhs_home")
    strike(ward, ward.type(temperature=37))
    assert (ward.open()[kind], ward.status(), len(ward.alerts(kind))) == ("urgent", "urgent", 1)


def test_staff_end_a_fall_by_a_typed_value_only_if_no_device_contradicts_it(ward):
    ward.stream(20, spo2=82)
    ward.type(spo2=97)
    assert ward.open() == {"spo2_low": "urgent"}
    ward.stream(10, spo2=96)
    ward.type(spo2=97)
    assert ward.open() == {}


def test_a_good_value_typed_at_home_ends_a_typed_fall_and_not_a_spot_devices(spot):
    spot.at_home("POST", "/observations", spo2=90)
    spot.at_home("POST", "/observations", spo2=97)
    assert spot.open() == {}
    spot.pair()
    spot.publish({"spo2": 90, "spot": True})
    spot.at_home("POST", "/observations", spo2=97)
    assert spot.open() == {"spo2_low": "urgent"}


def test_a_good_value_typed_at_home_neither_softens_a_silence_nor_makes_a_backlog_history(ward):
    start = ward.clock() + SECOND
    ward.clock.advance(minutes=4)
    ward.at_home("POST", "/observations", spo2=97)
    ward.publish({"t": start, "spo2": [90] * 30})
    ward.wait(minutes=2)
    assert ward.open()["spo2_low"] == ward.open()["no_data"] == "urgent"


@pytest.mark.parametrize("waited", [0, 3])
def test_a_patient_on_spot_checks_cannot_end_a_silence_by_unpairing(spot, waited):
    spot.pair()
    spot.stream(5, spo2=93)
    spot.wait(minutes=waited)
    unpair(spot)
    spot.change(phone="0100")
    spot.wait(minutes=3 - waited)
    assert spot.events("no_data") == [OPENED]
    spot.answer("resolve", "no_data", note="Returned the device")
    spot.wait(minutes=30)
    assert spot.open() == {}


@pytest.mark.parametrize("action", ["unpair", "pair again", "pause"])
@pytest.mark.parametrize(
    ("kind", "seconds", "values"),
    [
        ("no_data", 5, {}),
        ("no_signal", 660, {"spo2": None}),
        ("implausible", 70, {"pulse": 255}),
        ("stuck_sensor", 1900, {}),
    ],
)
def test_nothing_done_at_home_ends_an_alert_of_the_devices(ward, kind, seconds, values, action):
    ward.stream(seconds, frame_seconds=300, **values)
    ward.wait(minutes=10 if kind == "no_data" else 0)
    if action == "unpair":
        unpair(ward)
    elif action == "pause":
        ward.at_home("POST", "/pause", until=rfc3339(ward.clock() + HOUR))
    else:
        ward.pair("another")
    assert ward.events(kind) == [OPENED]


def test_pairing_again_does_not_put_off_a_silence_and_the_first_values_end_it(ward):
    ward.stream(5)
    ward.wait(minutes=9)
    ward.pair("another")
    ward.wait(minutes=1)
    assert ward.open() == {"no_data": "warning"}
    ward.stream(5)
    assert ward.open() == {}


def test_striking_out_the_observations_behind_an_alert_ends_it_with_the_last(spot):
    first = spot.type(symptoms=["chest_pain"], systolic=85)
    spot.clock.advance(minutes=1)
    second = spot.type(symptoms=["blue_lips"], systolic=80)
    strike(spot, first)
    assert spot.open() == {"symptom": "urgent", "news2": "urgent"}
    assert spot.alert("symptom")["detail"] == "Blue or grey lips or face"
    strike(spot, second)
    assert spot.open() == {}


def test_striking_out_typed_lows_ends_their_alert_beside_a_device_and_not_the_devices_own(ward):
    ward.stream(10)
    typed = [ward.type(spo2=79), ward.type(spo2=78)]
    ward.stream(10)
    for observation in typed:
        strike(ward, observation)
    assert ward.open() == {}
    mistyped = ward.type(spo2=79)
    ward.stream(20, spo2=90)
    strike(ward, mistyped)
    assert ward.open() == {"spo2_low": "urgent"}


@pytest.mark.parametrize("ended_by", ["pairing", "spot checks"])
def test_a_patient_with_no_device_and_no_checks_raises_a_warning_in_four_hours(database, clock, ended_by):
    ward = Ward(database, clock, paired=False)
    ward.wait(hours=4, seconds=-1)
    assert ward.open() == {}
    ward.wait(seconds=1)
    ward.type(spo2=97)
    assert ward.open() == {"unwatched": "warning"}
    if ended_by == "pairing":
        ward.pair()
    else:
        ward.change(monitoring="spot_checks")
    assert ward.open() == {}


@pytest.mark.parametrize("how", ["unpaired by staff", "readmitted", "taken off checks"])
def test_the_wait_for_an_unwatched_patient_runs_from_when_watching_stopped(ward, how):
    ward.change(
        own_limits={"unwatched_seconds": 3600}, monitoring="spot_checks" if "checks" in how else "device"
    )
    ward.stream(5)
    ward.clock.advance(minutes=5)
    ok(ward.staff.delete(f"/api/v1/devices/{ward.device['device_id']}"))
    if how == "readmitted":
        ward.post("/discharge")
        ward.wait(days=1)
        ward.post("/readmit")
    elif how == "taken off checks":
        ward.wait(hours=1)
        ward.change(monitoring="device")
    stopped = ward.clock()
    ward.wait(hours=1)
    assert ward.alert("unwatched")["opened_at"] == rfc3339(stopped + 60 * MINUTE)


def test_a_second_snooze_covers_no_more_than_either_answer_knew(ward):
    ward.stream(70, pulse=170)
    ward.snooze(30, "pulse_high")
    ward.stream(20, pulse=138)
    ward.snooze(30, "pulse_high")
    ward.stream(20, pulse=160)
    assert ward.pages("pulse_high") == [OPENED, ESCALATED]


def test_a_new_device_that_finds_no_finger_ends_no_silence(ward):
    ward.stream(5)
    ward.wait(minutes=30)
    ward.pair("another")
    ward.stream(5, spo2=None, pulse=None)
    ward.wait(seconds=10)
    assert ward.open() == {"no_signal": "warning"}


def test_a_fall_that_went_on_unheard_pages_though_staff_have_since_ended_its_alert(ward):
    ward.stream(20, spo2=86)
    start = ward.clock() + SECOND
    ward.wait(minutes=30)
    ward.type(spo2=97)
    for minute in range(3):
        ward.publish({"t": start + minute * MINUTE, "spo2": [86] * 60})
    assert (ward.pages(), ward.get()["unreviewed_falls"]) == ([OPENED, OPENED], 2)
