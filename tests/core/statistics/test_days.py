from datetime import datetime

import pytest

from oxiward_core.base.time_units import DAY, HOUR, MINUTE, from_datetime
from oxiward_core.readings import store
from oxiward_core.statistics import tally
from tests.support.clock import START
from tests.support.readings import put, tidy


def at(text):
    return from_datetime(datetime.fromisoformat(text))


def day(ward, date):
    return ward.get("/statistics", **{"from": date, "to": date})["days"][0]


def test_a_night_of_dips_is_counted_the_same_loose_and_packed(ward, monkeypatch):
    cycle = [96] * 75 + [92.5] * 15 + [96] * 60 + [89] * 30  # three minutes, off the hour's edges
    put(ward, at("2026-12-19T01:31:35Z"), cycle * 20, pulse=[58] * 900 + [70] * 2700)
    found = day(ward, "2026-12-18")
    night = found["night"]
    assert (night["measured_seconds"], night["median"], night["lowest"]) == (3598, 96, 89)
    assert (night["odi3"], night["odi4"], night["resting_pulse"]) == (40.02, 20.01, 58)
    assert (night["t90"], night["t94"]) == (20 * 28 / 3598, (20 * (15 + 32) - 2) / 3598)
    assert night["measured_share"] == pytest.approx(1 / 9, abs=1e-3)
    assert (found["daytime"]["measured_share"], found["daytime"]["t90"]) == (0, None)
    tidy(ward)
    monkeypatch.setattr(tally, "of_hour", None)  # nothing is counted twice
    assert day(ward, "2026-12-18") == found


@pytest.mark.parametrize(
    ("zone", "date", "start", "hours"),
    [
        ("Europe/London", "2026-10-24", "2026-10-24T21:00:00Z", 10),
        ("America/New_York", "2026-03-07", "2026-03-08T03:00:00Z", 8),
        ("Asia/Kathmandu", "2026-11-01", "2026-11-01T16:15:00Z", 9),
    ],
)
def test_the_night_is_the_patients_own_through_clock_changes(ward, zone, date, start, hours):
    ward.change(timezone=zone)
    put(ward, at(start) - HOUR, [97] * 60 + [93] * 60 * hours + [97] * 60, step=MINUTE)
    night = day(ward, date)["night"]
    assert (night["start"], at(night["end"]) - at(start)) == (start, hours * HOUR)
    assert (night["measured_share"], night["t94"], night["odi3"]) == (1, 1, None)


def test_a_past_day_follows_a_backlog_an_import_and_its_undoing_at_once(ward):
    def seen():
        whole = day(ward, "2026-12-18")["whole"]
        return whole["lowest"], round(whole["measured_seconds"] / 60)

    device = put(ward, START - 2 * DAY, [97] * 602)
    tidy(ward)
    put(ward, START - 2 * DAY + 20 * MINUTE, [91] * 602, device)
    assert seen() == (91, 20)
    tidy(ward)
    imported = put(ward, START - 2 * DAY + 100, [88] * 602, origin="import")
    assert seen() == (88, 20)  # two sources at once measure the same ten minutes
    tidy(ward)
    with ward.database.write() as conn:
        store.remove(conn, imported)
    assert seen() == (91, 20)


def test_spot_checks_give_a_median_and_a_baseline_but_no_time_below(ward):
    for spo2 in (97, 95, 96):
        ward.type(spo2=spo2, pulse=spo2 - 20)
        ward.wait(hours=1)
    assert ward.get("/statistics")["baseline"] is None
    ward.wait(days=1)
    found = ward.get("/statistics")
    whole = found["days"][0]["whole"]
    assert ([each["date"] for each in found["days"]], found["baseline"]) == (["2026-12-20", "2026-12-21"], 96)
    assert (whole["typed_readings"], whole["median"], whole["lowest"], whole["resting_pulse"]) == (
        3,
        96,
        95,
        75,
    )
    assert (whole["measured_share"], whole["t90"], whole["odi3"]) == (0, None, None)
    assert ward.get("/statistics", **{"from": "2026-12-21"})["baseline"] == 96


def test_too_many_days_or_impossible_ones_are_refused(ward):
    for first, last in (
        ("2026-01-01", "2026-12-01"),
        ("2026-12-02", "2026-12-01"),
        ("0001-01-01", "9999-12-31"),
    ):
        assert (
            ward.staff.get(ward.path + "/statistics", params={"from": first, "to": last}).status_code == 422
        )


def test_a_reading_every_ten_minutes_counts_for_a_minute_each(ward):
    ward.publish({"t": at("2026-12-19T01:00:00Z"), "dt": 10 * MINUTE, "spo2": [96] * 6})
    assert day(ward, "2026-12-18")["night"]["measured_seconds"] == 4 * 60
