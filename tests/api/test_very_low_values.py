"""Every reader shows a very low value that raised an alert, and none shows an impossible one."""

import pytest

from oxiward_core.base.reading import Readings
from oxiward_core.base.time_units import HOUR
from oxiward_core.overview import stay_readings
from oxiward_core.readings import hourly, store, summaries
from oxiward_core.rules.plausibility import PULSE_RANGE, SPO2_RANGE, by_range
from tests.support.readings import put, tidy

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def in_fhir(ward, code):
    bundle = ward.staff.get("/fhir/Observation", params={"patient": ward.id, "code": code, "_count": 200})
    return [each["resource"]["valueQuantity"]["value"] for each in bundle.json()["entry"]]


def stream(ward, spo2, pulse, *, late=False):
    """A reading a second, in frames of a minute. Late frames come behind a newer one."""
    start, frames = ward.clock(), []
    for at in range(0, len(spo2), 60):
        minute = slice(at, at + 60)
        frames.append({"t": start + at * 1000, "dt": 1000, "spo2": spo2[minute], "pulse": pulse[minute]})
    if late:
        ward.clock.advance(seconds=len(spo2))
        ward.publish({"t": ward.clock(), "spo2": 97, "pulse": 70})
    for frame in frames:
        ward.clock.advance(seconds=0 if late else 60)
        ward.publish(frame)


def as_each_reader_has_it(ward, start):
    end = ward.clock()
    with ward.database.read() as conn:
        letter = stay_readings.read(conn, ward.id, start, end)
        lowest = {
            "letter": letter.spo2.lowest.value,
            "handover": hourly.lowest_since(conn, [ward.id], start, end)[ward.id],
            "round": min(filter(None, hourly.lowest(conn, [ward.id], start, end)[ward.id])),
            "sparkline": summaries.sparklines(conn, [ward.id], start, end, 1)[ward.id][0],
        }
    lowest["statistics"] = min(
        filter(None, (day["whole"]["lowest"] for day in ward.get("/statistics")["days"]))
    )
    chart = ward.get("/chart")
    every = {
        "chart": chart["typed"]["spo2"]["value"] + list(filter(None, chart["spo2"]["min"])),
        "fhir": in_fhir(ward, "59408-5"),
    }
    return lowest, every, (letter.spo2.highest.value, letter.last_spo2.value)


@on_sqlite
@pytest.mark.parametrize("kind", ["diary", "device"])
def test_a_very_low_check_shows_everywhere_and_an_impossible_one_nowhere(ward, kind):
    start = ward.clock()
    for spo2 in (96, 35, 0, 127, 101):
        ward.clock.advance(hours=1)
        if kind == "diary":
            vitals = by_range([float(spo2)], SPO2_RANGE), by_range([70.0], PULSE_RANGE)
            with ward.database.write() as conn:
                source = store.new_source(conn, ward.id, "typed", ward.clock())
                store.add(conn, [(source, Readings([ward.clock()], *vitals, {}))])
        else:
            ward.publish({"t": ward.clock(), "spo2": spo2, "pulse": 70, "spot": True})
        tidy(ward, minutes=6)
        if spo2 in (35, 101):  # from a draft's summary, and from a sealed block
            lowest, every, highest_and_last = as_each_reader_has_it(ward, start - HOUR)
            assert lowest == dict.fromkeys(lowest, 35)
            assert every == {"chart": [96, 35], "fhir": [96, 35]}
            assert highest_and_last == (96, 35)


@on_sqlite
def test_a_very_low_typed_value_shows_in_an_hour_that_is_full_enough_to_have_summaries(ward):
    put(ward, ward.clock(), [97] * 300 + [35], origin="typed")
    tidy(ward, days=2)
    assert ward.get("/chart")["typed"]["spo2"]["value"][-1] == 35


@pytest.mark.parametrize("late", [False, True])
def test_a_streamed_spo2_that_was_very_low_for_long_enough_to_alert_shows_everywhere(ward, late):
    start = ward.clock()
    fall = [31] * 100 + [0, 127, 0] + [30] * 77
    stream(ward, [97] * 300 + fall + [97] * 720, [70, 71] * 600, late=late)
    for wait in ({"minutes": 6}, {"hours": 3}):  # from a draft, and from a sealed block with its tallies
        tidy(ward, **wait)
        lowest, every, highest_and_last = as_each_reader_has_it(ward, start - 2 * HOUR)
        assert lowest == dict.fromkeys(lowest, 30)
        assert min(every["chart"]) == 30
        assert 30 <= min(every["fhir"]) <= 31
        assert highest_and_last == (97, 97)


@on_sqlite
def test_hours_of_heart_block_are_in_the_letter_the_chart_and_the_statistics(ward):
    start = ward.clock()
    stream(ward, [96, 97] * 3900, [70] * 300 + [32] * 7200 + [70] * 300)
    tidy(ward, hours=3)
    with ward.database.read() as conn:
        letter = stay_readings.read(conn, ward.id, start, ward.clock()).pulse
    assert (letter.lowest.value, letter.highest.value, letter.minutes_measured) == (32, 70, 130)
    for points in (5, 200, 5000):  # from summaries by the hour, by the minute, and from the readings
        line = ward.get(f"/chart?points={points}")["pulse"]["min"]
        assert None not in line
        assert min(line) == 32
    assert in_fhir(ward, "8867-4").count(32) == 120
    assert ward.get("/statistics")["days"][0]["whole"]["resting_pulse"] == 32


@on_sqlite
def test_a_few_wild_values_that_raised_no_alert_count_for_nothing_even_beside_one_that_did(ward):
    start = ward.clock()
    pulse = [70] * 300 + [32] * 300 + [70] * 900 + [26] * 5 + [70] * 295
    stream(ward, [97] * 400 + [25] * 5 + [97] * 1395, pulse)
    tidy(ward, hours=3)
    lowest, _, _ = as_each_reader_has_it(ward, start)
    assert lowest == dict.fromkeys(lowest, 97)
    assert min(filter(None, ward.get("/chart")["pulse"]["min"])) == 32
