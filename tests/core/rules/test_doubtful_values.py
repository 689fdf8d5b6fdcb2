"""Timelines in which values come apart, seldom, unconfirmed, extreme or stuck."""

import pytest

from oxiward_core import upkeep
from oxiward_core.base.time_units import HOUR, MINUTE, SECOND, rfc3339
from tests.support.ward import Ward, ok


def faults(ward):
    path = f"/api/v1/devices/{ward.device['device_id']}/unreadable-frames"
    return [each["reason"] for each in ok(ward.staff.get(path))["items"]]


@pytest.mark.parametrize("in_one_batch", [False, True])
def test_a_vital_that_was_absent_is_filled_in(ward, in_one_batch):
    sent = []
    for _ in range(6):
        ward.clock.advance(1)
        sent += (pair := [{"t": ward.clock(), "pulse": 72, "pi": 2}, {"t": ward.clock(), "spo2": 80}])
        for batch in [pair] if in_one_batch else zip(pair):
            ward.publish(*batch)
    stored = ward.readings()
    assert [(each["raw_spo2"], each["raw_pulse"], each["pi"]) for each in stored] == [(80, 72, 2)] * 6
    assert (ward.open(), stored[-1]["spo2"], stored[-1]["pulse"]) == ({"spo2_low": "urgent"}, 80, 72)
    ward.clock.advance(hours=2)
    upkeep.run(ward.database, ward.clock())
    ward.publish(*sent, {"t": sent[0]["t"], "spo2": 80, "pulse": 72})
    assert ward.readings() == stored


def test_a_vital_is_filled_in_after_its_reading_was_packed(ward):
    start = ward.clock() - 2 * HOUR
    ward.publish({"t": start, "pulse": [72] * 5})
    upkeep.run(ward.database, ward.clock())
    ward.publish({"t": start, "spo2": [96] * 5, "pulse": [72] * 5})
    for _ in range(2):
        assert [(each["spo2"], each["pulse"]) for each in ward.readings()] == [(None, None)] * 2 + [
            (96, 72)
        ] * 3
        upkeep.run(ward.database, ward.clock())


def test_a_fault_in_another_field_is_noted_and_the_fall_is_urgent(ward):
    ward.publish(b'{"v":1,"spo2":[80,80,80,80],"pi":[2,NaN,2,2]}')
    assert (ward.open(), ward.readings("pi")) == ({"spo2_low": "urgent"}, [2, None, 2, 2])
    (fault,) = faults(ward)
    assert "`pi`" in fault
    assert "Kept, with a fault" in ward.page(f"/patients/{ward.id}/device")


def test_a_frame_of_another_version_can_warn_and_cannot_reassure(ward):
    ward.publish({"v": 2, "spo2": [97] * 3})
    assert (ward.readings(), faults(ward)) == ([], ["The frame cannot be read: `v` must be 1."])
    ward.publish({"v": 2, "spo2": [80] * 3})
    assert ward.open() == {"spo2_low": "urgent"}


@pytest.mark.parametrize("minutes", [2, 10, 60])
def test_a_device_that_reports_seldom_is_judged_by_its_own_step(ward, minutes):
    def report(*values):
        for spo2 in values:
            ward.clock.advance(minutes=minutes)
            ward.publish({"t": ward.clock(), "spo2": spo2})

    report(96, 95, 90)
    assert ward.open() == {"spo2_low": "urgent"}
    report(86, 82, 80, 78, 78)
    assert ward.readings("spo2") == [None, None, 90, 86, 82, 80, 78, 78]
    report(90, 95, 96, 97, 96, 97)
    assert ward.open() == {}


def test_a_device_that_reports_less_often_than_the_silence_limit_does_not_page_every_time(ward):
    for _ in range(12):
        ward.wait(minutes=11)
        ward.publish({"t": ward.clock(), "spo2": 97})
    assert ward.pages("no_data") == ["alert.opened"] * 3
    assert "less often" in ward.alerts("no_data")[-1]["detail"]
    ward.change(own_limits={"silence_seconds": 900})
    ward.wait(minutes=11)
    ward.publish({"t": ward.clock(), "spo2": 97})
    assert ward.open() == {}


def test_a_spot_frame_is_judged_like_a_typed_reading(database, clock):
    ward = Ward(database, clock, monitoring="spot_checks")
    for spo2, expected in [(93, {"spo2_low": "warning"}), (70, {"spo2_low": "urgent"}), (96, {})]:
        ward.clock.advance(minutes=20)
        ward.publish(*[{"t": clock(), "spo2": spo2, "pulse": 255, "spot": True}] * 2)
        assert ward.open() == expected
    assert (ward.readings("spo2"), ward.readings("spot")) == ([93, 70, 96], [True] * 3)
    ward.wait(hours=1)
    assert (ward.open(), ward.status()) == ({}, "ok")
    ward.change(own_limits={"spo2_warning": 97})
    assert ward.open() == {"spo2_low": "warning"}
    ward.publish({"spo2": 98, "pulse": 33, "spot": True})
    ward.wait(hours=9)
    assert ward.open() == {"pulse_low": "urgent", "missed_reading": "warning"}


@pytest.mark.parametrize(
    ("then", "kind"), [("nulls", "no_signal"), ("a few nulls", "no_data"), ("nothing", "no_data")]
)
@pytest.mark.parametrize("low", [[76, 76], [76], [35]])
def test_a_low_value_that_was_never_confirmed_is_not_ok_and_its_silence_is_urgent(ward, low, then, kind):
    ward.stream(60)
    ward.stream(len(low), spo2=low)
    assert (ward.status(), ward.get()["unconfirmed_spo2"]) == ("low", low[0])
    assert "Device last read" in ward.page("/")
    assert "oxygen may be low" in ward.page("/home")
    nulls = {"nulls": 120, "a few nulls": 30, "nothing": 0}[then]
    ward.stream(nulls, spo2=None, pulse=None)
    ward.wait(seconds=120 - nulls)
    assert ward.open() == {kind: "urgent"}


def test_a_first_low_value_counts_and_an_accepted_one_puts_it_behind(ward):
    ward.stream(1, spo2=90)
    assert ward.status() == "low"
    ward.stream(5)
    assert (ward.status(), ward.get()["unconfirmed_spo2"]) == ("ok", None)


@pytest.mark.parametrize(
    ("values", "kinds"),
    [
        ({"spo2": 96, "pulse": [33, 34, 35]}, ["pulse_low"]),
        ({"pulse": 25}, ["pulse_low"]),
        ({"pulse": [39, 39, 41]}, ["pulse_low"]),
        ({"spo2": 20}, ["spo2_low"]),
        ({"spo2": 39.5}, ["spo2_low"]),
        ({"spo2": 35, "pulse": 30}, ["spo2_low", "pulse_low"]),
    ],
)
def test_an_extreme_value_that_holds_for_a_minute_is_urgent(ward, values, kinds):
    ward.stream(5)
    ward.stream(60, **values)
    assert ward.open() == {}
    ward.stream(5, **values)
    assert {kind for kind, severity in ward.open().items() if severity == "urgent"} == set(kinds)
    assert "out_of_range" in ward.readings(f"{kinds[0].removesuffix('_low')}_status")
    assert ward.get()["latest"][kinds[0].removesuffix("_low")] < 45
    ward.acknowledge(kinds[0])
    ward.stream(30, **values)
    assert ward.pages(kinds[0]) == ["alert.opened"]


@pytest.mark.parametrize("pulse", [0, 24, 255])
def test_a_marker_is_no_extreme_pulse(ward, pulse):
    ward.stream(90, pulse=pulse)
    assert ward.open() == {"implausible": "warning"}


def test_both_vitals_unchanged_for_half_an_hour_are_a_stuck_sensor(ward):
    ward.stream(1800, spo2=96.4, pulse=71.3, frame_seconds=600)
    assert ward.open() == {}
    ward.stream(5400, spo2=96.4, pulse=71.3, frame_seconds=600)
    assert (ward.open(), ward.events("stuck_sensor")[0]) == ({"stuck_sensor": "warning"}, "alert.opened")
    ward.stream(1, spo2=96.4, pulse=72)
    assert ward.open() == {}


def test_one_steady_vital_or_a_gap_is_no_stuck_sensor_and_a_clinician_can_turn_it_off(ward):
    ward.stream(2000, spo2=[95, 96, 97], pulse=60, frame_seconds=300)
    ward.stream(2000, spo2=[96] * 500 + [97], pulse=60, frame_seconds=500)
    ward.clock.advance(hours=1)
    ward.stream(1200, spo2=96, pulse=60, frame_seconds=600)
    assert ward.alerts("stuck_sensor") == []
    ward.stream(600, spo2=96, pulse=60, frame_seconds=600)
    ward.change(own_limits={"stuck_seconds": 0})
    ward.stream(2400, spo2=96, pulse=60, frame_seconds=600)
    assert (ward.open(), len(ward.alerts("stuck_sensor"))) == ({}, 1)


@pytest.mark.parametrize(("levels", "pages"), [([14, 15], 1), ([14, 19], 1), ([10, 30], 2)])
def test_a_battery_that_hovers_does_not_flap(ward, levels, pages):
    for number in range(40):
        ward.stream(5, battery=levels[number % 2])
    assert ward.events("low_battery").count("alert.opened") == pages
    ward.stream(330, battery=60)
    assert ward.open() == {}


def test_a_vital_that_is_rejected_nearly_always_does_not_flap(ward):
    ward.stream(1200, pulse=[72] * 3 + [255] * 70, frame_seconds=300)
    assert ward.pages("implausible") == ["alert.opened"] * 2


def test_a_back_dated_spot_frame_is_history(ward):
    ward.stream(5)
    ward.publish({"t": ward.clock() - 30 * MINUTE, "spo2": 85, "spot": True})
    assert (ward.open(), ward.alert()["opened_at"]) == ({}, rfc3339(ward.clock() - 1800 * SECOND))


def test_a_stuck_sensors_values_end_no_fall(ward):
    ward.stream(1900, frame_seconds=600)
    ward.type(spo2=85)
    ward.stream(600, frame_seconds=300)
    assert ward.open() == {"stuck_sensor": "warning", "spo2_low": "urgent"}
