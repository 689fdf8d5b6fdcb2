import pytest

from oxiward_core.base.time_units import SECOND, rfc3339
from tests.support.ward import Ward


def test_a_sustained_fall_opens_a_warning_15_s_after_the_first_low_value(ward):
    ward.stream(10, spo2=97)
    first_low = ward.clock() + 3 * SECOND  # the mean of three takes two more readings to get there
    ward.stream(17, spo2=93)
    assert (ward.open(), ward.get()["status"]) == ({}, "low")
    ward.stream(1, spo2=93)
    alert = ward.alert()
    assert alert["opened_at"] == rfc3339(first_low + 15 * SECOND)
    assert (alert["severity"], alert["value"], alert["limit"], alert["late"]) == ("warning", 93, 94, False)


@pytest.mark.parametrize(
    ("profile", "warning", "urgent", "at_once"),
    [("standard", 94, 92, 85), ("chronic_lung", 88, 84, 80), ("nhs_home", 95, 93, 85)],
)
def test_each_profile_alerts_below_its_limits_and_not_at_them(
    database, clock, profile, warning, urgent, at_once
):
    ward = Ward(database, clock, profile=profile)
    for spo2, expected in [
        (warning, None),
        (warning - 0.1, "warning"),
        (urgent, "warning"),
        (urgent - 0.1, "urgent"),
    ]:
        ward.stream(20, spo2=spo2)
        assert ward.open().get("spo2_low") == expected
    for spo2, expected in [(at_once, {}), (at_once - 0.1, {"spo2_low": "urgent"})]:
        other = ward.another(profile=profile)
        other.stream(3, spo2=spo2)
        assert other.open() == expected


def test_one_value_at_the_limit_restarts_the_15_s(ward):
    ward.stream(45, spo2=[93] * 10 + [94] * 3)
    assert ward.alerts() == []


def test_brief_dips_that_add_up_to_a_minute_in_five_open_an_alert(ward):
    dips = [93] * 12 + [97] * 28  # ten validated seconds below in every forty
    ward.stream(200, spo2=dips)
    ward.stream(11, spo2=dips)
    assert ward.alerts() == []
    ward.stream(1, spo2=93)
    assert ward.open() == {"spo2_low": "warning"}


def test_dips_further_apart_never_add_up(ward):
    ward.stream(900, spo2=[93] * 12 + [97] * 58, frame_seconds=300)
    assert ward.alerts() == []


def test_a_gap_does_not_count_as_time_below(ward):
    for _ in range(4):
        ward.stream(6, spo2=[97, 97, 97, 93, 93, 93])
        ward.stream(3, spo2=None)
        ward.stream(3, spo2=97)
        ward.wait(seconds=45)
    assert ward.alerts() == []


def test_a_real_fall_of_17_points_is_urgent_on_its_third_reading(ward):
    ward.stream(3, spo2=97)
    ward.stream(3, spo2=80)
    assert ward.open() == {"spo2_low": "urgent"}


def test_a_single_spike_raises_nothing(ward):
    ward.stream(60, spo2=[97, 97, 97, 97, 60])
    assert ward.alerts() == []


def test_severity_rises_in_place_and_never_falls(ward):
    ward.stream(20, spo2=93)
    ward.stream(20, spo2=90)
    ward.stream(60, spo2=93)
    alert = ward.alert()
    assert (alert["severity"], alert["limit"], alert["worst"]) == ("urgent", 92, 90)
    assert ward.events() == ["alert.opened", "alert.escalated"]


def test_five_minutes_at_the_limit_resolve_it(ward):
    ward.stream(20, spo2=93)
    ward.stream(302, spo2=94, frame_seconds=200)
    assert ward.open() == {"spo2_low": "warning"}
    ward.stream(1, spo2=94)
    assert ward.alert()["resolved_at"] == rfc3339(ward.clock())
    assert ward.get()["status"] == "ok"


def test_one_low_value_restarts_the_recovery(ward):
    ward.stream(20, spo2=93)
    ward.stream(280, spo2=97, frame_seconds=280)
    ward.stream(3, spo2=93)
    ward.stream(280, spo2=97, frame_seconds=280)
    assert "spo2_low" in ward.open()


def test_silence_is_not_recovery(ward):
    ward.stream(20, spo2=93)
    ward.stream(10, spo2=97)
    ward.wait(hours=3)
    ward.stream(10, spo2=97)
    ward.stream(400, spo2=None, frame_seconds=400)
    ward.stream(10, spo2=97)
    assert "spo2_low" in ward.open()


def test_a_device_that_reads_once_a_minute_alerts_and_recovers(ward):
    for spo2 in [97, 97, 97, 93, 93]:
        ward.clock.advance(minutes=1)
        ward.publish({"spo2": spo2})
    assert ward.open() == {"spo2_low": "warning"}
    for _ in range(6):
        ward.clock.advance(minutes=1)
        ward.publish({"spo2": 97})
    assert ward.open() == {}


def test_a_new_fall_after_recovery_is_a_new_alert_even_within_one_frame(ward):
    ward.stream(20, spo2=93)
    ward.stream(400, spo2=[97] * 380 + [93] * 20, frame_seconds=400)
    assert [alert["resolved_at"] is None for alert in ward.alerts()] == [False, True]


def test_stricter_limits_apply_at_once_and_are_recorded(ward):
    ward.stream(30, spo2=95)
    ward.change(own_limits={"spo2_warning": 96})
    assert ward.open() == {"spo2_low": "warning"}
    (event,) = [each for each in ward.get("/timeline")["items"] if each["type"] == "limits.changed"]
    assert (event["text"], event["by"]) == ("spo2_warning 94 to 96", "Simulated admin")


def test_looser_limits_end_an_alert_only_after_five_minutes_inside_them(ward):
    ward.stream(100, spo2=90)
    ward.change(profile="chronic_lung")
    assert "spo2_low" in ward.open()
    ward.stream(203, spo2=90, frame_seconds=203)
    assert ward.open() == {}


def test_a_patients_own_times_are_used(ward):
    ward.change(own_limits={"low_seconds": 40, "recovery_seconds": 30})
    ward.stream(42, spo2=93)
    assert ward.open() == {}
    ward.stream(1, spo2=93)
    assert ward.open() == {"spo2_low": "warning"}
    ward.stream(33, spo2=97)
    assert ward.open() == {}


def test_limits_out_of_order_are_refused_by_name(ward):
    response = ward.staff.patch(ward.path, json={"own_limits": {"spo2_warning": 90}})
    assert response.status_code == 422
    assert response.json()["detail"] == "spo2_urgent (92) cannot be above spo2_warning (90)."


def test_a_pause_does_not_hide_a_fall(ward):
    ward.pause(minutes=30)
    ward.stream(20, spo2=91)
    assert (ward.open(), ward.get()["status"]) == ({"spo2_low": "urgent"}, "urgent")


def test_unpairing_or_a_new_device_leaves_a_fall_open(ward):
    ward.stream(20, spo2=91)
    ward.staff.delete(f"/api/v1/devices/{ward.device['device_id']}")
    assert ward.open() == {"spo2_low": "urgent"}
    ward.pair("another")
    ward.stream(303, spo2=97, frame_seconds=303)
    assert ward.open() == {}
