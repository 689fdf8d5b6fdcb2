"""Timelines in which the device's clock is wrong, or the server's steps."""

import pytest

from oxiward_core import upkeep
from oxiward_core.base.time_units import DAY, EARLIEST, HOUR, MINUTE, SECOND, rfc3339
from tests.support.api import PASSWORD
from tests.support.clock import START
from tests.support.ward import Ward, ok

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
VARYING = [97, 96.5, 97.5, 98, 96]
SINCE_1970 = 5000 - START
WRONG_BY = [-HOUR, -3 * MINUTE, HOUR, 3 * MINUTE, SINCE_1970]


@pytest.mark.parametrize("t", [0, -1, START // 1000, EARLIEST - 1, START + 120_001, 1e300, "soon"])
def test_an_impossible_time_places_the_frame_to_end_at_its_arrival(ward, t):
    ward.publish({"t": t, "spo2": [97, 97]})
    assert ward.readings("time") == [rfc3339(START - SECOND), rfc3339(START)]
    assert (ward.readings("placed"), ward.open()) == ([True, True], {"device_clock": "info"})


def test_a_frame_with_no_time_is_placed_but_blames_no_clock(ward):
    ward.publish({"spo2": 97})
    assert (ward.readings("time"), ward.readings("placed"), ward.open()) == ([rfc3339(START)], [True], {})


def test_the_limits_of_a_good_time_are_included_and_the_frames_end_counts(ward):
    ward.publish({"t": EARLIEST, "spo2": 97}, {"t": START + 120_000, "spo2": 97})
    assert ward.readings("placed") == [False, False]
    other = ward.another()
    other.publish({"t": START, "dt": 60_000, "spo2": [97] * 10})
    assert other.readings("time")[-1] == rfc3339(START)


@pytest.mark.parametrize("frame_seconds", [1, 5, 30])
@pytest.mark.parametrize("back", [HOUR, 5 * MINUTE, 5 * MINUTE + 400, 40 * SECOND])
def test_a_fall_after_the_clock_was_set_back_is_one_open_urgent_alert(ward, back, frame_seconds):
    ward.stream(600, frame_seconds=300)
    ward.stream(30, spo2=80, off_by=-back, frame_seconds=frame_seconds)
    assert ward.open() == {"spo2_low": "urgent"} | ({"device_clock": "info"} if back > 2 * MINUTE else {})
    assert (ward.events(), ward.alert()["late"], ward.get()["latest"]["spo2"]) == (
        ["alert.opened"],
        False,
        80,
    )
    assert sorted(ward.readings("raw_spo2")) == [80] * 30 + [97] * 600


@pytest.mark.parametrize("off_by", WRONG_BY)
def test_a_stream_that_keeps_pace_is_live_however_far_off_its_time(ward, off_by):
    ward.stream(20, spo2=VARYING, off_by=off_by, frame_seconds=5)
    assert (ward.status(), ward.get()["latest"]["time"]) == ("ok", rfc3339(ward.clock()))
    ward.stream(20, spo2=90, off_by=off_by, frame_seconds=5)
    assert ward.open() == {"spo2_low": "urgent", "device_clock": "info"}
    assert (len(ward.alerts()), ward.alert()["late"], len(ward.readings())) == (2, False, 40)


@pytest.mark.parametrize("off_by", WRONG_BY)
def test_a_clock_that_is_put_right_ends_its_alert_and_loses_nothing(ward, off_by):
    ward.stream(300, off_by=off_by, frame_seconds=10)
    ward.stream(300, frame_seconds=10)
    assert (ward.open(), ward.status(), len(ward.readings())) == ({}, "ok", 600)


@pytest.mark.parametrize("off_by", WRONG_BY)
def test_a_wrong_clocks_backlog_keeps_its_true_times_and_can_be_sent_twice(ward, off_by):
    ward.stream(30, off_by=off_by, frame_seconds=5)
    start = ward.clock() + SECOND
    ward.clock.advance(minutes=20)
    backlog = [{"t": start + off_by + n * MINUTE, "spo2": VARYING * 12} for n in range(10)]
    ward.publish(*backlog)
    before = ward.readings(), ward.alerts()
    assert [each["time"] for each in before[0][30:]] == [rfc3339(start + n * SECOND) for n in range(600)]
    assert ward.status() == "stale"
    ward.clock.advance(30)
    ward.publish(*backlog, {"t": start + off_by + 10 * SECOND, "spo2": VARYING * 30})
    assert (ward.readings(), ward.alerts()) == before


def test_a_clock_that_is_a_little_slow_is_believed_and_its_values_are_fresh(ward):
    ward.change(own_limits={"silence_seconds": 30, "silence_when_low_seconds": 30})
    ward.stream(120, off_by=-115 * SECOND, frame_seconds=5)
    ward.wait(seconds=20)
    assert (ward.status(), ward.alerts(), set(ward.readings("placed"))) == ("ok", [], {False})


def test_a_clock_that_runs_at_half_speed_is_live(ward):
    for number in range(60):
        ward.clock.advance(5)
        ward.publish({"t": START + number * 2500, "spo2": [97 - number / 100] * 5})
    assert (ward.status(), len(ward.readings())) == ("ok", 300)


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("before", [[], [97] * 20, VARYING * 4])
@pytest.mark.parametrize("t", [START, START - DAY, 0])
def test_a_frozen_clock_does_not_hide_a_fall(ward, t, before, count):
    for spo2 in [*before, *[90] * (25 // count + 5)]:
        ward.clock.advance(count)
        ward.publish({"t": t, "spo2": [spo2] * count})
    assert (ward.open(), ward.get()["latest"]["spo2"]) == ({"spo2_low": "urgent", "device_clock": "info"}, 90)


def test_one_good_frame_sent_over_and_over_is_silence(ward):
    for _ in range(21):
        ward.publish({"t": START - 5000, "spo2": [97] * 5})
        ward.wait(seconds=30)
    assert (ward.open(), len(ward.readings())) == ({"no_data": "warning"}, 5)


@pytest.mark.parametrize("age", [0, 30 * SECOND, HOUR])
def test_a_different_value_at_a_stored_time_is_kept_and_judged_and_its_repeat_is_not(ward, age):
    well, ill = ({"t": START - age - 4 * SECOND, "spo2": [spo2] * 5} for spo2 in (97, 80))
    for frame in (well, ill, ill, well):
        ward.publish(frame)
    assert sorted(ward.readings("raw_spo2")) == [80] * 5 + [97] * 5
    assert (ward.open(), ward.events()) == ({"spo2_low": "urgent"}, ["alert.opened"])


def test_a_time_in_the_future_makes_no_value_fresh_and_holds_off_no_silence(ward):
    ward.stream(5, off_by=110 * SECOND)
    ward.wait(minutes=2)
    assert (ward.status(), ward.get()["news2"]) == ("stale", None)
    ward.wait(minutes=8)
    assert ward.open() == {"no_data": "warning"}


def test_a_time_in_the_future_does_not_turn_what_follows_into_history(ward):
    ward.stream(5, off_by=110 * SECOND)
    ward.publish({"t": ward.clock() - 30 * SECOND, "spo2": [90] * 20})
    assert (ward.open(), ward.get()["latest"]["spo2"]) == ({"spo2_low": "urgent"}, 90)


def test_an_old_dated_low_with_nothing_after_it_makes_the_silence_urgent(ward):
    ward.stream(30)
    ward.publish({"t": ward.clock() - HOUR, "spo2": [80] * 30})
    ward.wait(minutes=2)
    assert ward.open() == {"no_data": "urgent"}


def test_a_clock_that_comes_and_goes_is_one_alert_after_the_first(ward):
    for _ in range(20):
        ward.stream(5, off_by=HOUR)
        ward.stream(5)
    assert ward.pages("device_clock") == ["alert.opened"] * 2


def twelve_hours(start):
    """A minute a frame, with falls in the third and the eleventh hour."""
    for minute in range(720):
        spo2 = 88 if minute in (150, 151, 152, 640, 641) else 97
        yield {"t": start + minute * MINUTE, "dt": 5000, "spo2": [spo2 + n % 3 / 2 for n in range(12)]}


@pytest.mark.parametrize("order", ["in order", "after a live frame", "newest first", "slowly"])
def test_an_honest_backlog_of_12_hours_raises_no_live_alert(ward, order):
    ward.stream(5)
    frames = list(twelve_hours(ward.clock() + SECOND))
    ward.outage(hours=12)
    if order in ("after a live frame", "newest first"):
        ward.stream(5)
    for at in range(0, 720, 8):
        ward.clock.advance(6 if order == "slowly" else 0.2)
        ward.publish(*(frames[::-1] if order == "newest first" else frames)[at : at + 8])
    ward.stream(5)
    assert [(each["kind"], each["late"], bool(each["resolved_at"])) for each in ward.alerts()] == [
        ("spo2_low", True, True)
    ] * 2
    assert (ward.status(), set(ward.readings("placed"))) == ("ok", {False})


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_fall_in_late_frames_of_one_reading_each_is_found_once(ward, newest_first):
    ward.stream(5)
    seconds = sorted(range(40), reverse=newest_first)
    for second in seconds:
        ward.publish({"t": START - HOUR + second * SECOND, "spo2": 93})
    assert ward.events() == ["alert.opened", "alert.resolved"]


def test_late_frames_that_complete_a_fall_still_going_on_open_it(ward):
    ward.stream(5)
    late = {"t": ward.clock() + SECOND, "spo2": [93] * 12}
    ward.clock.advance(12)
    ward.publish({"t": ward.clock(), "spo2": [97] * 3, "dt": 1})
    ward.stream(60, spo2=[93] * 12 + [97] * 3)
    assert ward.open() == {}
    ward.stream(11, spo2=93)
    ward.publish(late)
    assert ward.open() == {"spo2_low": "warning"}


@pytest.mark.parametrize("ticks", [1, 14])
def test_a_server_clock_that_ran_fast_leaves_no_value_fresh_and_no_silence_unnoticed(database, clock, ticks):
    ward = Ward(database, clock, own_limits={"silence_seconds": 30, "silence_when_low_seconds": 30})
    clock.advance(hours=1)
    for _ in range(10):
        clock.advance(1)
        ward.publish({"spo2": 97})
    clock.advance(hours=-1)
    patient = ward.get()
    assert (patient["status"], patient["latest"]["fresh_until"] <= rfc3339(clock())) == ("stale", True)
    for _ in range(ticks):
        ward.wait(seconds=140 / ticks)
    assert (ward.open(), ward.get()["news2"]) == ({"no_data": "warning"}, None)
    assert "is in range" not in ward.page("/home")


@pytest.mark.parametrize("hours_later", [1, 47])
def test_an_alert_that_ended_while_the_servers_clock_ran_ahead_hides_no_later_fall(ward, clock, hours_later):
    ward.stream(30, spo2=80)
    ward.outage(days=2)
    ward.stream(330, spo2=VARYING)
    assert "spo2_low" not in ward.open()
    ward.outage(days=-2)
    ward.pair("second")
    clock.advance(hours=hours_later)
    ward.stream(30, spo2=VARYING)
    clock.advance(hours=2)
    ward.stream(30, spo2=VARYING)
    for minutes_ago in (118, 119):  # one fall, whose backlog comes newest first
        ward.publish({"t": clock() - minutes_ago * MINUTE, "spo2": [86] * 60})
    assert [(each["worst"], each["late"]) for each in ward.alerts("spo2_low")] == [(80, False), (86, True)]
    assert ward.pages() == ["alert.opened"] * 2


@pytest.mark.parametrize("step", [HOUR, -HOUR, 45 * SECOND, -45 * SECOND])
@pytest.mark.parametrize("device_follows", [False, True])
def test_a_fall_is_seen_after_a_step_of_the_servers_clock(ward, step, device_follows):
    ward.stream(60, spo2=VARYING)
    ward.outage(seconds=step / SECOND)
    off_by = 0 if device_follows else -step
    ward.stream(20, spo2=[96.2, 96.7], off_by=off_by, frame_seconds=5)
    assert ward.status() == "ok"
    ward.stream(20, spo2=90, off_by=off_by, frame_seconds=5)
    assert (ward.open()["spo2_low"], ward.alert()["late"], len(ward.readings())) == ("urgent", False, 100)
    assert {each["kind"] for each in ward.alerts()} <= {"spo2_low", "device_clock"}


def test_a_step_back_raises_no_silence_alert_before_devices_could_be_heard(ward):
    ward.stream(30)
    ward.clock.advance(hours=-1)
    ward.check_deadlines()  # before the first probe by the new clock has come back
    ward.outage(seconds=2)
    ward.wait(seconds=60)
    assert ward.alerts() == []
    ward.wait(seconds=30)
    assert ward.open() == {"no_data": "warning"}


@pytest.mark.parametrize(("answer", "minutes"), [(None, 5), ("acknowledge", 30), ("snooze", 30)])
def test_a_step_back_lengthens_no_wait_for_a_reminder(ward, answer, minutes):
    ward.stream(20, spo2=90)
    if answer:
        ward.answer(answer)
    ward.outage(days=-1)
    ward.wait(minutes=minutes)
    assert ward.events()[-1] == "alert.reminder"


def test_a_step_back_lengthens_no_pause_and_no_lockout(ward):
    ward.stream(5)
    ward.pause(minutes=30)
    person = ward.api.add_person()

    def sign_in(password):
        asked = {"username": person.username, "password": password}
        return ward.api.stranger().post("/api/v1/sessions", json=asked).status_code

    assert sign_in("not the password") == 401
    ward.outage(days=-1)
    sign_in(PASSWORD)
    ward.wait(minutes=30)
    assert (ward.open(), sign_in(PASSWORD)) == ({"no_data": "warning"}, 201)


def test_a_step_forward_deletes_no_readings_until_the_clock_has_held_for_an_hour(ward):
    ok(ward.staff.patch("/api/v1/preferences", json={"retention_days": 30}))
    ward.stream(5)
    ward.outage(days=40)
    upkeep.run(ward.database, ward.clock())
    assert len(ward.readings()) == 5
    ward.wait(minutes=61)
    upkeep.run(ward.database, ward.clock())
    assert ward.readings() == []


def test_a_step_back_freshens_no_value_that_was_already_older_than_the_step(ward):
    ward.stream(5)
    ward.change(own_limits={"silence_seconds": 7200})
    ward.wait(minutes=61)
    ward.outage(hours=-1)
    assert ward.status() == "stale"
    ward.wait(seconds=90)
    assert ward.open() == {"no_data": "warning"}


def test_frames_with_no_time_that_come_in_a_burst_still_last_as_long_as_they_took(ward):
    for _ in range(16):
        ward.clock.advance(0.003)
        ward.publish({"dt": 5000, "spo2": 96, "pulse": 150})
    assert ward.open() == {"pulse_high": "urgent"}


def test_a_fall_laid_over_stored_good_values_by_a_backlog_is_found(ward):
    ward.stream(300, frame_seconds=300)
    ward.publish({"t": START + 60_400, "spo2": [97] * 5}, {"t": START + 65_400, "spo2": [90] * 40 + [97] * 5})
    assert (ward.events(), ward.alert()["severity"]) == (["alert.opened", "alert.resolved"], "urgent")


def test_a_backlog_that_stalls_and_goes_on_never_passes_for_a_slow_clock(ward):
    sent = 0
    for wait in [0, 600, *[60] * 12]:
        ward.clock.advance(wait)
        ward.publish(*[{"t": START - 5 * HOUR + (sent + n) * MINUTE, "spo2": VARYING * 12} for n in range(3)])
        sent += 3
        assert ward.status() == "stale"
    assert set(ward.readings("placed")) == {False}


def test_an_old_frame_sent_again_just_as_a_set_back_clock_reaches_its_time_is_a_repeat(ward):
    ward.stream(5)
    old = {"t": ward.clock() + SECOND, "spo2": VARYING}
    ward.clock.advance(5)
    ward.publish(old)
    ward.wait(minutes=4)
    ward.stream(20, spo2=90, off_by=-265 * SECOND, frame_seconds=5)
    ward.clock.advance(5)
    assert (ward.publish(old).duplicates, ward.get()["latest"]["spo2"]) == (5, 90)


def test_a_set_back_stream_that_starts_on_the_heels_of_the_last_frame_is_live_from_its_second(ward):
    ward.stream(600, frame_seconds=600)
    for _ in range(5):
        ward.publish({"t": ward.clock() - HOUR, "spo2": 80})
        ward.clock.advance(1)
    assert (ward.events(), ward.open()) == (["alert.opened"], {"spo2_low": "urgent", "device_clock": "info"})


def test_a_slow_round_of_upkeep_does_not_pass_for_a_step_back(ward):
    ward.type(spo2=97)
    began = ward.clock()
    ward.stream(120)
    upkeep.run(ward.database, began)
    ward.tick()
    assert (ward.status(), ward.alerts()) == ("ok", [])


def test_a_frame_that_is_as_late_as_its_clock_is_fast_does_not_pass_for_the_present(ward):
    ward.stream(30, spo2=VARYING, off_by=5 * MINUTE, frame_seconds=5)
    late = {"t": ward.clock() + 5 * MINUTE + SECOND, "spo2": [98] * 5}
    ward.clock.advance(minutes=5)
    ward.stream(5, spo2=93, off_by=5 * MINUTE)
    ward.publish(late)
    assert (ward.status(), ward.get()["latest"]["spo2"]) == ("low", 93)


def test_a_low_check_is_new_though_a_clock_that_was_set_back_once_dated_the_same_value_so(ward):
    check = {"t": ward.clock(), "spot": True, "spo2": 93}
    ward.publish(check)
    ward.clock.advance(minutes=600)
    ward.publish({"t": ward.clock(), "spot": True, "spo2": 97})
    assert ward.open() == {}
    ward.clock.now -= 605 * MINUTE
    ward.tick()
    ward.clock.advance(minutes=5)
    assert (ward.publish(check).duplicates, ward.open()["spo2_low"]) == (0, "warning")
    assert ward.publish(check).duplicates == 1


def test_a_fast_pulse_that_comes_newest_first_over_stored_times_still_lasts_long_enough_to_alert(ward):
    times = [ward.clock() + step * 20 * MINUTE for step in range(1, 9)]
    for time in times:
        ward.clock.now = time
        ward.publish({"t": time, "dt": 20 * MINUTE, "spo2": 97, "pulse": 74})
    ward.clock.advance(minutes=20)
    ward.publish(*({"t": time, "dt": 20 * MINUTE, "spo2": 96, "pulse": 170} for time in reversed(times)))
    assert ward.open()["pulse_high"] == "urgent"
