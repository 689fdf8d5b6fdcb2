import pytest

from oxiward_core.base.time_units import DAY, HOUR, MINUTE
from oxiward_core.readings import store
from oxiward_core.statistics import hours
from tests.support.readings import put, tidy


def wear(ward, spo2, minutes=40):
    """A reading a minute, and the upkeep of the two hours that follow."""
    source = put(ward, ward.clock(), [spo2] * minutes, step=MINUTE)
    tidy(ward, hours=2)
    return source


def next_morning(ward):
    ward.clock.now += DAY - ward.clock() % DAY + 8 * HOUR


def days_at(ward, *values):
    for spo2 in values:
        wear(ward, spo2)
        next_morning(ward)


def is_warned(ward):
    return "baseline_fall" in ward.open()


def test_a_slow_decline_warns_at_three_points_though_every_value_is_within_limits(ward):
    days_at(ward, 98.1, 98.1, 97, 96, 95.2)
    assert not is_warned(ward)
    wear(ward, 95.1)
    alert = ward.alert("baseline_fall")
    assert (alert["severity"], alert["value"], alert["limit"]) == ("warning", 95.1, 95.1)
    assert ward.get("/statistics")["baseline"] == 98.1


def test_it_outlasts_silence_and_a_small_rise_and_ends_on_recovery(ward):
    days_at(ward, 98, 95)
    ward.clock.advance(days=3)
    wear(ward, 98, minutes=10)
    assert is_warned(ward)
    next_morning(ward)
    days_at(ward, 95, 95.9)
    assert is_warned(ward)
    wear(ward, 96.1)
    assert ward.events("baseline_fall") == ["alert.opened", "alert.resolved"]


def test_closed_by_hand_it_stays_closed_that_day_and_returns_on_the_next(ward):
    days_at(ward, 98)
    wear(ward, 94.5)
    ward.answer("resolve", "baseline_fall", note="Seen")
    wear(ward, 94.5)
    next_morning(ward)
    wear(ward, 94.5, minutes=10)  # too little to speak for today, and yesterday was answered
    assert not is_warned(ward)
    wear(ward, 94.5)
    assert is_warned(ward)


def test_spot_checks_warn_on_the_days_second_low_reading_and_a_struck_one_takes_it_back(ward):
    ward = ward.another(paired=False, monitoring="spot_checks")
    ward.type(spo2=98)
    next_morning(ward)
    ward.type(spo2=95)
    tidy(ward, hours=5)
    assert not is_warned(ward)
    second = ward.type(spo2=95)
    tidy(ward, minutes=1)
    assert is_warned(ward)
    ward.post(f"/observations/{second['id']}/strike", reason="Mistyped")
    tidy(ward, minutes=1)
    assert not is_warned(ward)


def test_an_import_of_earlier_days_gives_a_baseline_and_its_undoing_takes_it_away(ward):
    wear(ward, 94.5)
    assert not is_warned(ward)
    imported = put(ward, ward.clock() - 3 * DAY, [98] * 40, origin="import", step=MINUTE)
    tidy(ward)
    assert is_warned(ward)
    with ward.database.write() as conn:
        store.remove(conn, imported)
    tidy(ward)
    assert not is_warned(ward)


def test_a_discharged_patient_is_not_warned_about(ward):
    days_at(ward, 98)
    ward.post("/discharge")
    wear(ward, 90)
    assert ward.alerts("baseline_fall") == []


def test_a_fault_in_one_patients_figures_does_not_hide_anothers_decline(ward, monkeypatch):
    def changes(conn, patient_id, changed):
        if failed in ([], [patient_id]):
            failed[:] = [patient_id]
            raise ValueError("spoilt")
        return sound(conn, patient_id, changed)

    both, failed, sound = (ward, ward.another()), [], hours.changes
    for each in both:
        put(each, ward.clock(), [98] * 40, step=MINUTE)
    next_morning(ward)
    tidy(ward)
    for each in both:
        put(each, ward.clock(), [95] * 40, step=MINUTE)
    monkeypatch.setattr(hours, "changes", changes)
    with pytest.raises(ValueError, match="spoilt"):
        tidy(ward, hours=2)
    assert {each.id for each in both if is_warned(each)} == {each.id for each in both} - set(failed)
