from oxiward_core.base.time_units import HOUR, MINUTE, rfc3339
from oxiward_core.monitors import deadlines
from tests.support.ward import Ward, ok


def test_ten_minutes_with_no_frame_open_no_data_and_a_frame_ends_it(ward):
    ward.stream(10)
    heard = ward.clock()
    ward.wait(seconds=599)
    assert ward.open() == {}
    ward.wait(seconds=1)
    assert ward.open() == {"no_data": "warning"}
    assert ward.alert("no_data")["opened_at"] == rfc3339(heard + 10 * MINUTE)
    ward.stream(1, spo2=None)
    ward.stream(5)
    assert [(alert["kind"], alert["resolved_at"] is None) for alert in ward.alerts()] == [("no_data", False)]


def test_a_device_that_pairs_and_never_sends_is_noticed(ward):
    assert ward.get()["status"] == "waiting"
    ward.wait(minutes=10)
    assert ward.open() == {"no_data": "warning"}


def test_silence_after_a_low_value_is_urgent_in_two_minutes(ward):
    ward.stream(5, spo2=93)
    ward.wait(seconds=119)
    assert ward.open() == {}
    ward.wait(seconds=1)
    assert ward.open() == {"no_data": "urgent"}


def test_unreadable_frames_are_not_activity(ward):
    ward.stream(5)
    ward.wait(minutes=9)
    ward.publish(b"error: sensor")
    ward.wait(minutes=1)
    ward.publish(b"error: sensor")
    assert ward.open() == {"no_data": "warning"}


def test_frames_with_no_value_open_no_signal_until_one_is_accepted(ward):
    ward.stream(5)
    ward.stream(599, spo2=None, pulse=None, frame_seconds=300)
    assert ward.open() == {}
    ward.stream(1, spo2=None, pulse=None, reason="no_finger")
    assert ward.open() == {"no_signal": "warning"}
    assert ward.get()["device"]["reason"] == "no_finger"
    ward.stream(3)
    assert ward.open() == {}


def test_no_signal_after_a_low_value_is_urgent_in_two_minutes(ward):
    ward.stream(5, spo2=93)
    ward.stream(120, spo2=None, pulse=None)
    assert ward.open() == {"no_signal": "urgent"}


def test_a_device_that_never_finds_a_finger_opens_no_signal(ward):
    ward.stream(600, spo2=None, pulse=None, frame_seconds=300)
    assert ward.open() == {"no_signal": "warning"}


def test_a_draining_backlog_raises_no_false_no_signal(ward):
    ward.stream(5)
    start = ward.clock() + 1000
    ward.wait(minutes=30)
    for number in range(3):
        ward.publish({"t": start + number * 10 * MINUTE, "spo2": [97] * 600})
        ward.wait(seconds=3)
    ward.wait(seconds=30)
    assert [alert["kind"] for alert in ward.alerts()] == ["no_data"]


def test_a_device_that_keeps_sending_old_readings_is_not_taken_for_healthy(ward):
    ward.stream(5)
    start = ward.clock() + 1000
    ward.outage(hours=12)
    for number in range(22):
        ward.publish({"t": start + number * MINUTE, "spo2": [97] * 60})
        ward.wait(seconds=30)
        assert ward.get()["status"] != "ok"
    assert ward.open() == {"no_signal": "warning"}


def test_an_old_value_is_never_ok(ward):
    ward.stream(5)
    assert ward.get()["status"] == "ok"
    ward.clock.advance(minutes=2)  # with ingest down, so that no alert can say it
    assert ward.get()["status"] == "stale"
    assert ward.get()["news2"] is None


def test_a_pulse_does_not_make_an_old_spo2_look_new(ward):
    ward.stream(5)
    measured = rfc3339(ward.clock())
    ward.stream(150, spo2=None)
    assert (ward.get()["latest"]["time"], ward.get()["status"]) == (measured, "stale")


def test_a_restart_brings_no_flood_but_still_finds_who_is_really_silent(ward):
    gone = ward.another()
    ward.stream(5)
    gone.stream(5)
    ward.outage(hours=2)
    gone.outage(seconds=0)
    gone.wait(seconds=60)
    ward.stream(5)
    assert ward.alerts() == gone.alerts() == []
    gone.wait(seconds=30)
    assert (ward.open(), gone.open()) == ({}, {"no_data": "warning"})


def test_silence_is_judged_only_up_to_what_ingest_has_heard(ward):
    ward.stream(5)
    ward.clock.advance(minutes=30)
    with ward.database.write() as conn:
        deadlines.check(conn, ward.clock())
    assert ward.alerts() == []
    ward.tick()
    assert ward.open() == {"no_data": "warning"}


def test_a_pause_holds_silence_alerts_until_its_stated_time(ward):
    ward.stream(5)
    ward.pause(minutes=30)
    ward.wait(minutes=29)
    assert (ward.open(), ward.get()["status"]) == ({}, "paused")
    ward.wait(minutes=1)
    assert ward.open() == {"no_data": "warning"}
    ward.pause(minutes=30)
    assert ward.open() == {}
    ward.post("/resume")
    ward.tick()
    assert ward.open() == {"no_data": "warning"}


def test_a_patient_whose_oxygen_is_low_cannot_pause_themselves(ward):
    home = ward.api.patient(ward.id)
    ward.stream(5)
    assert (
        home.post(ward.path + "/pause", json={"until": rfc3339(ward.clock() + 3 * HOUR)}).status_code == 422
    )
    ward.stream(5, spo2=93)
    assert home.post(ward.path + "/pause", json={"until": rfc3339(ward.clock() + HOUR)}).status_code == 409


def test_a_spot_check_is_missed_two_hours_after_it_was_due_in_the_patients_zone(database, clock):
    ward = Ward(database, clock, paired=False, monitoring="spot_checks", timezone="America/New_York")
    assert ward.get()["next_reading_due_at"] == "2026-12-20T13:00:00Z"
    ward.wait(hours=4, minutes=59)
    assert ward.open() == {}
    ward.wait(minutes=1)
    assert ward.open() == {"missed_reading": "warning"}
    ward.type(spo2=97)
    assert (ward.open(), ward.get()["next_reading_due_at"]) == ({}, "2026-12-20T18:00:00Z")
    ward.wait(hours=2, minutes=30)
    assert ward.get()["status"] == "ok"
    ward.type(spo2=97)  # half an hour early
    assert ward.get()["next_reading_due_at"] == "2026-12-21T00:00:00Z"


def test_a_review_is_due_on_day_14_until_it_is_done(database, clock):
    ward = Ward(database, clock, paired=False)
    ward.wait(days=13)
    ward.change(monitoring="spot_checks")
    assert (ward.open(), ward.get()["day_of_stay"]) == ({"review_due": "info"}, 14)
    ward.post("/review", next_in_days=7)
    assert ward.open() == {}
    ward.wait(days=7)
    assert ward.open() == {"review_due": "info", "missed_reading": "warning"}


def unpair_from_home(ward):
    ok(ward.api.patient(ward.id).delete(f"/api/v1/devices/{ward.device['device_id']}"))


def test_a_patient_who_unpairs_is_missed_until_staff_move_them_to_spot_checks(ward):
    ward.stream(10)
    unpair_from_home(ward)
    ward.wait(minutes=10)
    assert ward.alert("no_data")["detail"] == "The device was unpaired, and no other has taken its place"
    ward.pause(minutes=30)
    ward.wait(minutes=30)
    assert ward.open() == {"no_data": "warning"}
    ward.change(monitoring="spot_checks")
    ward.wait(minutes=30)
    assert ward.open() == {}


def test_a_patient_cannot_end_an_urgent_silence_by_unpairing(ward):
    ward.stream(10, spo2=88)
    ward.wait(minutes=3)
    unpair_from_home(ward)
    assert ward.open() == {"no_data": "urgent"}
    ward.pair()
    ward.stream(900)
    assert ward.open() == {}


def test_unpairing_by_staff_ends_the_watch_for_silence(ward):
    ok(ward.staff.delete(f"/api/v1/devices/{ward.device['device_id']}"))
    ward.wait(minutes=30)
    assert ward.open() == {}


def test_a_patient_cannot_pause_in_a_few_good_seconds_of_a_fall(ward):
    def pause():
        until = rfc3339(ward.clock() + HOUR)
        return ward.api.patient(ward.id).post(f"{ward.path}/pause", json={"until": until}).status_code

    ward.stream(40, spo2=84)
    ward.stream(5, spo2=96)
    assert pause() == 409
    ward.stream(300, spo2=96)
    assert pause() == 200


def test_a_seldom_reporting_device_that_is_back_with_no_value_leaves_no_gap_between_the_alerts(ward):
    ward.stream(30, spo2=90)
    ward.wait(minutes=60)
    ward.publish({"t": ward.clock(), "dt": 1_200_000, "spo2": 127})
    ward.tick()
    assert ward.open() == {"spo2_low": "urgent", "no_signal": "urgent"}
