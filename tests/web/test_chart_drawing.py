"""What the server draws in a chart, on a controlled clock and with no browser."""

import json
import math
import re
from datetime import UTC, datetime

import pytest

from oxiward_core.base.time_units import DAY, END_OF_TIME, HOUR, MINUTE
from oxiward_core.database import Database
from oxiward_core.readings.waves import StoredWave
from oxiward_core.tables.readings import loose
from oxiward_web import wave_chart
from oxiward_web.app import create_app
from oxiward_web.figure import Figure
from tests.support.api import Api
from tests.support.clock import START
from tests.support.readings import put
from tests.support.ward import Ward


@pytest.fixture
def ward(sqlite, clock):
    database = Database(sqlite.new_url())
    yield Ward(database, clock, Api(database, clock, create_app))
    database.close()


def drawn(ward, path="/chart", **params):
    response = ward.staff.get(f"/patients/{ward.id}{path}", params=params)
    assert response.status_code == 200, response.text
    return response.text


def stretches(page):
    """Of the SpO2 line: each a list of places, in percent across and pixels down."""
    path = re.search(r'<path class="line" d="([^"]*)"', page)[1].replace("h0", "")
    return [[tuple(map(float, at.split())) for at in each.split("L")] for each in path.split("M")[1:]]


def test_the_page_itself_holds_the_chart_with_a_short_dip_and_no_line_across_an_outage(ward):
    put(ward, START - 20 * MINUTE, [97] * 100 + [93, 89, 86, 86, 86, 89, 93] + [97] * 193)
    put(ward, START - 10 * MINUTE, [97] * 600)
    page = drawn(ward, "")
    before, after = stretches(page)
    assert (before[-1][0], after[0][0]) == pytest.approx((100 * 45 / 61.2, 100 * 50 / 61.2), abs=0.2)
    assert f'dots" d="M{after[-1][0]} {after[-1][1]}h0"' in page
    assert max(y for _, y in before) == pytest.approx(230 * (100.6 - 86) / (100.6 - 85), abs=0.1)
    assert "The lowest SpO₂ is 86%." in page
    assert "warning 94" in page and "urgent 92" in page
    assert "data-chart" in page and "data-chart" not in drawn(ward, "", charts=False)


@pytest.mark.parametrize("lowest", [90, 80, 60, 41])
def test_the_names_of_the_limits_stay_apart_however_deep_the_fall(ward, lowest):
    put(ward, START - 20 * MINUTE, [97] * 100 + [lowest] * 30)
    labels = re.findall(r'<text x="(\S+)" y="(\S+)" dy="1.15em">(?:warning 94|urgent 92)', drawn(ward, ""))
    (x, y), (other_x, other_y) = ([float(each) for each in label] for label in labels)
    assert other_y - y >= 14 or (other_y == y and other_x - x >= 70)


def test_only_a_chart_that_reaches_the_present_goes_out_of_date(ward):
    assert f'data-until="{START + 20_000}"' in drawn(ward, span=HOUR)
    assert "data-until" in drawn(ward, start=START - HOUR, end=START + MINUTE)
    assert "data-until" not in drawn(ward, start=START - HOUR, end=START - MINUTE)


def test_readings_that_cannot_be_read_leave_the_alert_to_be_answered(ward):
    ward.stream(30, spo2=88)
    with ward.database.write() as conn:
        conn.execute(loose.update().values(data=b"damaged"))
    for path in (f"/patients/{ward.id}", f"/alerts/{ward.alert()['id']}"):
        page = ward.staff.get(path).text
        assert "The chart could not be drawn" in page and "/acknowledge" in page


def test_a_note_stays_text(ward):
    ward.post("/notes", text="</script><b>Rang</b>")
    page = drawn(ward, span=HOUR)
    settings = json.loads(re.search(r'json">(.*?)</script>', page)[1])
    assert "Note: </script><b>Rang</b>" in settings["panels"][0]["traces"][-1]["text"]


def test_any_range_and_any_derived_value_can_be_drawn(ward):
    put(ward, START - MINUTE, [97] * 4, pi=[1.7e308, 0.0, 1e-300, 2.0])
    for start, end in ((0, 0), (0, END_OF_TIME), (END_OF_TIME, END_OF_TIME), (START - MINUTE, START)):
        assert not re.search(r"\b(nan|inf)\b", drawn(ward, start=start, end=end, derived=True, rejected=True))
    assert "No readings in this range" in drawn(ward, start=0, end=DAY)
    assert ward.staff.get(f"/patients/{ward.id}/chart", params={"start": 2, "end": 1}).status_code == 422


def test_ticks_tell_the_patients_time_on_both_sides_of_a_change_of_the_clocks():
    change = round(datetime(2026, 10, 25, 1, tzinfo=UTC).timestamp() * 1000)

    def labels(reach):
        return [
            tick.label for tick in Figure(change - reach, change + reach, "Europe/London", [], "").ticks()
        ]

    assert labels(2 * HOUR) == [
        "00:00",
        "00:30",
        "01:00",
        "01:30",
        "01:00",
        "01:30",
        "02:00",
        "02:30",
        "03:00",
    ]
    assert labels(20 * HOUR) == ["06:00", "12:00", "18:00", "00:00", "06:00", "12:00", "18:00"]


def test_a_thinned_waveform_keeps_its_peaks_and_its_gap():
    beats = [math.sin(n / 9) for n in range(12_000)]
    beats[7001] = 5
    waves = [StoredWave(t=START + at, rate=400, red=beats, ir=beats) for at in (0, 30_000, 70_000)]
    values = wave_chart.figure(waves, "UTC").panels[0].traces[0].value
    assert len(values) < 2 * wave_chart.COLUMNS
    assert values.count(5) == 3
    assert values[1:].count(None) == 1
