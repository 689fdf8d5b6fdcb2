"""Timelines in which frames, typed readings, corrections and changes of plan cross each other."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from oxiward_core.base.time_units import HOUR, MINUTE, SECOND, rfc3339
from oxiward_core.care import patients
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.overview import ward_list
from tests.support.ward import Ward


@pytest.fixture
def unpaired(database, clock):
    return Ward(database, clock, paired=False)


def strike(ward, observation):
    ward.post(f"/observations/{observation['id']}/strike", reason="Mistyped")


def frame_overtaken_by(ward, values, **typed):
    """The reading is typed while the device is still filling the frame."""
    start = ward.clock() + SECOND
    ward.clock.advance(len(values) - 1)
    ward.type(**typed)
    ward.clock.advance(1)
    ward.publish({"t": start, "spo2": values})


def test_a_reading_typed_in_mid_frame_does_not_split_a_fall_in_two(ward):
    ward.stream(10, spo2=80)
    frame_overtaken_by(ward, [80] * 5, spo2=80)
    assert ward.events() == ["alert.opened"]


def test_a_reading_typed_in_mid_frame_does_not_hide_the_devices_fall(ward):
    ward.stream(10, spo2=91)
    frame_overtaken_by(ward, [91] * 10 + [99], pulse=80)
    assert ward.open() == {"spo2_low": "urgent"}


def test_readings_from_before_a_typed_low_are_no_part_of_its_recovery(ward):
    ward.change(own_limits={"recovery_seconds": 30})
    frame_overtaken_by(ward, [97] * 50, spo2=90)
    ward.stream(20, spo2=97)
    assert ward.open() == {"spo2_low": "urgent"}
    ward.stream(10, spo2=97)
    assert ward.open() == {}


def test_a_typed_pulse_does_not_keep_the_devices_spo2_from_being_the_latest(ward):
    ward.stream(5, spo2=97)
    frame_overtaken_by(ward, [93] * 5 + [None], pulse=80)
    assert (ward.get()["latest"]["spo2"], ward.get()["status"]) == (93, "low")


def test_a_fall_in_a_backlog_well_before_a_typed_reading_is_history(ward):
    frame_overtaken_by(ward, [80] * 20 + [None] * 100, spo2=97)
    ward.stream(5, spo2=[97, 97, 97, 93, 93])
    assert (ward.open(), ward.events()) == ({}, ["alert.opened", "alert.resolved"])


@pytest.mark.parametrize(("late_spo2", "alerts"), [(82, 1), (75, 2)])
def test_a_late_frame_from_inside_an_open_fall_is_news_only_if_it_is_worse(ward, late_spo2, alerts):
    ward.stream(10, spo2=83)
    gap = ward.clock() + SECOND
    ward.clock.advance(5)
    ward.stream(5, spo2=83)
    ward.publish({"t": gap, "spo2": [late_spo2] * 5})
    assert len(ward.alerts()) == alerts


def test_frames_with_no_time_that_arrive_in_one_millisecond_are_listed_in_order(ward):
    sent = [97, 96, 95, 60, 94]
    ward.publish(*[{"spo2": spo2} for spo2 in sent])
    ward.clock.advance(0.002)
    ward.publish({"spo2": 93})
    assert ward.readings("raw_spo2") == [*sent, 93]


def test_a_back_dated_low_is_live_while_no_later_spo2_is_known(unpaired):
    ward = unpaired
    ward.type(spo2=97)
    ward.clock.advance(minutes=20)
    ward.type(pulse=80)
    ward.type(spo2=82, time=rfc3339(ward.clock() - 10 * MINUTE))
    assert (ward.open(), ward.get()["latest"]["spo2"]) == ({"spo2_low": "urgent"}, 82)


@pytest.mark.parametrize("hours_between", [0, 3])
def test_a_typed_pulse_of_35_is_shown_and_outlasts_a_change_of_other_limits(unpaired, hours_between):
    ward = unpaired
    ward.type(spo2=97, pulse=70)
    ward.clock.advance(minutes=1)
    ward.type(pulse=35)
    assert ward.get()["latest"]["pulse"] == 35
    ward.clock.advance(hours=hours_between, seconds=1)
    strike(ward, ward.type(spo2=98))
    ward.change(profile="nhs_home")
    assert ward.events("pulse_low") == ["alert.opened"]


def test_corrections_reach_the_last_spo2_however_long_only_pulses_followed(unpaired):
    ward = unpaired
    ward.type(spo2=94)
    ward.clock.advance(hours=1)
    ward.type(pulse=80)
    ward.change(profile="nhs_home")
    assert ward.open() == {"spo2_low": "warning"}
    ward.clock.advance(hours=1)
    strike(ward, ward.type(spo2=98))
    assert ward.open() == {"spo2_low": "warning"}


def test_striking_out_every_reading_behind_an_alert_ends_it(unpaired):
    ward = unpaired
    mistyped = [ward.type(spo2=79, pulse=170), ward.type(spo2=78, pulse=171)]
    for observation in mistyped:
        strike(ward, observation)
    assert (ward.open(), ward.get()["status"], ward.get()["unreviewed_falls"]) == ({}, "waiting", 0)


def test_a_fall_that_ended_with_an_earlier_stay_is_not_raised_again(ward):
    ward.stream(20, spo2=90)
    ward.post("/discharge")
    ward.clock.advance(days=30)
    ward.post("/readmit")
    ward.change(own_limits={"pulse_high": 120})
    strike(ward, ward.type(spo2=97))
    assert (ward.open(), len(ward.alerts())) == ({}, 1)


def test_a_reading_typed_as_the_patient_is_discharged_leaves_no_alert_behind(ward, monkeypatch):
    with ward.database.read() as conn:
        as_first_read = patients.admitted(UnitOfWork(conn, SYSTEM, ward.clock()), ward.id)
    ward.post("/discharge")
    monkeypatch.setattr(patients, "admitted", lambda *_: as_first_read)
    assert ward.staff.post(ward.path + "/observations", json={"spo2": 80}).status_code == 409
    assert ward.alerts() == []


def test_two_workers_and_a_clinician_at_once_store_one_copy_and_open_one_alert(ward):
    frame = {"t": ward.clock() - 30 * SECOND, "spo2": [80] * 30}
    with ThreadPoolExecutor(3) as pool:
        jobs = [pool.submit(ward.publish, frame) for _ in range(2)] + [pool.submit(ward.type, spo2=80)]
    for job in jobs:
        job.result()
    assert (len(ward.readings()), ward.events()) == (31, ["alert.opened"])


def test_a_symptom_that_nobody_has_seen_is_not_written_over_by_the_next(unpaired):
    ward = unpaired
    ward.type(symptoms=["chest_pain", "not_drinking"])
    ward.type(symptoms=["more_breathless", "not_drinking"])
    assert ward.alert("symptom")["detail"] == (
        "Chest pain, More breathless than before, Not drinking, or passing little urine"
    )


def test_an_answered_urgent_alert_does_not_hide_an_unanswered_warning(ward):
    ward.stream(20, spo2=90)
    ward.acknowledge()
    ward.type(symptoms=["more_breathless"])
    with ward.database.read() as conn:
        assert ward_list.unanswered(UnitOfWork(conn, SYSTEM, ward.clock())) == ward_list.Unanswered(1, [])


def test_a_patient_admitted_since_the_restart_has_no_grace_to_wait_for(ward):
    ward.stream(5)
    ward.outage(hours=1)
    ward.clock.advance(1)
    new = ward.another()
    new.listening_since = ward.listening_since
    new.publish({"t": new.clock() - HOUR, "spo2": [97] * 3}, {"t": new.clock(), "spo2": None})
    new.wait(seconds=15)
    ward.tick()
    assert (ward.open(), new.open()) == ({}, {"no_signal": "warning"})
