"""Every reader of checks shows a very low value, and none shows an impossible one."""

import pytest

from oxiward_core.base.reading import Readings
from oxiward_core.base.time_units import HOUR
from oxiward_core.overview import stay_readings
from oxiward_core.readings import hourly, store, summaries
from oxiward_core.rules.plausibility import PULSE_RANGE, SPO2_RANGE, by_range
from tests.support.readings import put, tidy

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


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
    bundle = ward.staff.get("/fhir/Observation", params={"patient": ward.id, "code": "59408-5"}).json()
    every = {
        "chart": chart["typed"]["spo2"]["value"] + list(filter(None, chart["spo2"]["min"])),
        "fhir": [each["resource"]["valueQuantity"]["value"] for each in bundle["entry"]],
    }
    return lowest, every, (letter.spo2.highest.value, letter.last_spo2.value)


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


def test_a_very_low_typed_value_shows_in_an_hour_that_is_full_enough_to_have_summaries(ward):
    put(ward, ward.clock(), [97] * 300 + [35], origin="typed")
    tidy(ward, days=2)
    assert ward.get("/chart")["typed"]["spo2"]["value"][-1] == 35
