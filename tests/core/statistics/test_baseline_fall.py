import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

from oxiward_core.base.time_units import DAY, HOUR, MINUTE
from oxiward_core.readings import packing, store
from oxiward_core.statistics import decline, hours, reviews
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


def test_closed_while_the_servers_clock_ran_ahead_it_returns_on_the_next_true_day(ward):
    days_at(ward, 98)
    wear(ward, 94.5)
    ward.outage(days=2)
    ward.answer("resolve", "baseline_fall", note="Seen")
    ward.outage(days=-2)
    next_morning(ward)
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


def late_sealing_device(ward):
    """One whose hours are sealed at least 20 minutes after they end."""
    while not 0 < (source := put(ward, ward.clock(), [])) % packing.SEALED_WITHIN_MINUTES <= 10:
        pass
    return source


@pytest.mark.parametrize("earlier", [[98] * 35 + [94.5] * 25, [94.5] * 20])
def test_a_fall_that_the_present_hour_decides_does_not_wait_for_that_hour_to_be_sealed(ward, earlier):
    days_at(ward, 98)
    source = late_sealing_device(ward)
    put(ward, ward.clock() + HOUR - len(earlier) * MINUTE, earlier, source, step=MINUTE)
    tidy(ward, hours=1)
    put(ward, ward.clock(), [94.5] * 30, source, step=MINUTE)
    tidy(ward, minutes=30)
    assert is_warned(ward)


def test_the_present_hour_is_not_counted_where_it_could_change_nothing(ward):
    days_at(ward, 98)
    source, start = late_sealing_device(ward), ward.clock()
    put(ward, start, [98] * 90, source, step=MINUTE)
    tidy(ward, minutes=90)
    with ward.database.read() as conn:
        assert max(hours.kept(conn, ward.id, start, ward.clock())[0]) < start + HOUR


class Killed(BaseException):
    pass


def test_an_import_that_is_undone_while_two_workers_review_it_stays_in_no_baseline(ward, monkeypatch):
    def count(*asked):
        counted = list(sound(*asked))
        monkeypatch.undo()
        undo_and_review(ward, imported)
        return counted

    imported, sound = put(ward, ward.clock() - 3 * DAY, [98] * 40, origin="import", step=MINUTE), hours.count
    monkeypatch.setattr(hours, "count", count)
    tidy(ward)
    wear(ward, 94.5)
    assert not is_warned(ward)


def test_nor_does_it_if_the_worker_that_counted_it_is_killed(ward, monkeypatch):
    """The second worker looks before the first one's tally is written, and finishes after."""

    def second_worker(*asked):
        found = sound_changes(*asked)
        has_looked.set()
        assert is_dead.wait(30)
        return found

    def count(*asked):
        counted = list(sound_count(*asked))
        monkeypatch.setattr(hours, "count", sound_count)
        monkeypatch.setattr(hours, "changes", second_worker)
        second.append(pool.submit(undo_and_review, ward, imported))
        assert has_looked.wait(30)
        return counted

    imported = put(ward, ward.clock() - 3 * DAY, [98] * 40, origin="import", step=MINUTE)
    sound_changes, sound_count, second = hours.changes, hours.count, []
    has_looked, is_dead = threading.Event(), threading.Event()
    monkeypatch.setattr(hours, "count", count)
    monkeypatch.setattr(decline, "is_worth_judging", Mock(side_effect=[Killed, False]))
    with ThreadPoolExecutor() as pool:
        with pytest.raises(Killed):
            tidy(ward)
        is_dead.set()
        second[0].result()
    monkeypatch.undo()
    wear(ward, 94.5)
    assert not is_warned(ward)


def undo_and_review(ward, source):
    with ward.database.write() as conn:
        store.remove(conn, source)
    reviews.run(ward.database, ward.clock())
