import pytest


@pytest.mark.parametrize(("kind", "at_limit", "beyond"), [("pulse_high", 130, 131), ("pulse_low", 45, 44)])
def test_a_pulse_beyond_its_limit_for_a_minute_is_urgent_until_five_minutes_inside(
    ward, kind, at_limit, beyond
):
    ward.stream(90, pulse=at_limit, frame_seconds=90)
    ward.stream(60, pulse=beyond)
    assert ward.open() == {}
    ward.stream(1, pulse=beyond)
    assert ward.open() == {kind: "urgent"}
    ward.stream(302, pulse=at_limit, frame_seconds=302)
    assert ward.open() == {kind: "urgent"}
    ward.stream(1, pulse=at_limit)
    assert ward.open() == {}


@pytest.mark.parametrize(("bad", "named"), [({"pulse": 22}, "Pulse"), ({"spo2": 18}, "SpO₂")])
def test_one_vital_rejected_for_a_minute_beside_a_good_one_is_implausible(ward, bad, named):
    ward.stream(5)
    ward.stream(60, **bad)
    assert ward.open() == {}
    ward.stream(1, **bad)
    assert ward.alert("implausible")["detail"].startswith(named)
    ward.stream(1)
    assert ward.open() == {}


def test_markers_for_no_finger_on_both_vitals_are_not_implausible(ward):
    ward.stream(5)
    ward.stream(90, spo2=127, pulse=255)
    assert ward.alerts() == []


def test_a_battery_under_15_alerts_until_it_is_charged_whatever_old_frames_say(ward):
    ward.stream(5, battery=15)
    assert ward.open() == {}
    ward.stream(5, battery=14)
    ward.publish({"t": ward.clock() - 3_600_000, "spo2": 97, "battery": 90})
    assert (ward.open(), ward.get()["status"]) == ({"low_battery": "info"}, "ok")
    ward.stream(5, battery=60)
    assert ward.open() == {}
