import re

from oxiward_core.devices import pairings
from tests.support.ward import ok


def pair(ward, code, hardware_id="node"):
    return ward.api.stranger().post("/api/v1/devices/pair", json={"code": code, "hardware_id": hardware_id})


def check_in(ward, device, **report):
    credential = device["mqtt"]["username"], device["mqtt"]["password"]
    return ward.api.stranger().post("/api/v1/devices/check-in", json=report, auth=credential)


def test_a_code_has_no_look_alikes_and_works_in_any_case_with_a_hyphen(ward):
    code = ward.post("/pairing-codes")["code"]
    assert re.fullmatch(r"[^0O1IL2Z5S8B]{8}", code)
    assert pair(ward, f"{code[:4]}-{code[4:]}".lower()).status_code == 201


def test_a_code_serves_one_device_which_may_ask_again(ward):
    code = ward.post("/pairing-codes")["code"]
    first = ok(pair(ward, code))
    assert ok(pair(ward, code)) == first
    assert pair(ward, code, "other").status_code == 410
    ward.staff.delete(f"/api/v1/devices/{first['device_id']}")
    assert pair(ward, code).status_code == 410


def test_a_code_lasts_24_hours(ward):
    code = ward.post("/pairing-codes")["code"]
    ward.clock.advance(hours=24)
    assert "expired" in pair(ward, code).json()["detail"]


def test_wrong_guesses_are_rate_limited(ward):
    code = ward.post("/pairing-codes")["code"]
    assert [pair(ward, "AAAAAAAA").status_code for _ in range(11)] == [404] * 10 + [429]
    assert pair(ward, code).status_code == 429
    ward.clock.advance(minutes=5)
    assert pair(ward, code).status_code == 201


def test_a_new_pairing_ends_the_old_at_once(ward):
    old = ward.device
    ward.pair("replacement")
    ward.publish({"spo2": [97] * 3}, device=old)
    assert ward.readings() == []
    assert check_in(ward, old).status_code == 410
    with ward.database.read() as conn:
        assert pairings.authenticate(conn, old["mqtt"]["username"], old["mqtt"]["password"]).ended_at
        assert pairings.authenticate(conn, old["mqtt"]["username"], ward.device["mqtt"]["password"]) is None


def test_a_returned_device_carries_nothing_to_the_next_patient_but_its_calibration(ward):
    line = {"kind": "line", "coefficients": [110, -25]}
    old = ward.pair("shared")
    ok(
        ward.staff.patch(
            f"/api/v1/devices/{old['device_id']}", json={"calibration": line, "stream_wave": True}
        )
    )
    ward.stream(20, spo2=88)
    ward.post("/discharge")
    following = ward.another(paired=False)
    new = following.pair("shared")
    ward.publish({"t": ward.clock() - 500, "spo2": [80] * 5}, device=old)
    following.stream(3, spo2=88)
    assert following.readings("spo2_status") == ["warming_up", "warming_up", "accepted"]
    assert (len(ward.readings()), following.alerts()) == (20, [])
    assert (new["calibration"], new["stream_wave"]) == (line, False)


def test_claiming_a_hardware_id_cannot_unpair_a_stranger(ward):
    mine = ward.pair("claimed")
    ward.clock.advance(seconds=1)
    ward.another(paired=False).pair("claimed")
    ward.stream(3)
    device = ok(ward.staff.get(f"/api/v1/devices/{mine['device_id']}"))
    assert (device["ended_at"], device["moved"], len(ward.readings())) == (None, True, 3)


def test_a_check_in_brings_the_time_and_limits_and_leaves_a_report(ward):
    ward.change(profile="chronic_lung")
    told = ok(check_in(ward, ward.device, dropped_readings=12, something_new=1))
    assert (told["server_time_ms"], told["limits"]) == (
        ward.clock(),
        {"spo2_warning": 88, "spo2_urgent": 84, "spo2_at_once": 80},
    )
    assert (
        ok(ward.staff.get(f"/api/v1/devices/{ward.device['device_id']}"))["report"]["dropped_readings"] == 12
    )


def test_a_calibration_that_could_not_show_a_fall_is_refused(ward):
    flat = {"calibration": {"kind": "line", "coefficients": [98, 0]}}
    response = ward.staff.patch(f"/api/v1/devices/{ward.device['device_id']}", json=flat)
    assert "must fall" in response.json()["detail"]
