"""Frames and Bluetooth packets over HTTPS."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest
from sqlalchemy.exc import OperationalError

from oxiward_api import packets
from oxiward_core.base.time_units import HOUR, rfc3339
from oxiward_core.devices import paired_devices
from oxiward_core.intake import batch, flood
from oxiward_core.operations import health
from tests.support import oximeters
from tests.support.uplink import Phone
from tests.support.ward import ok

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def phone(ward):
    return Phone(ward)


def faults(ward):
    path = f"/api/v1/devices/{ward.device['device_id']}/unreadable-frames"
    return [each["reason"] for each in ok(ward.staff.get(path))["items"]]


def test_a_frame_is_judged_before_it_is_answered_and_a_resend_changes_nothing(ward, phone, clock):
    fall = {"t": clock() - 5000, "spo2": [97, 97, 97, 80, 80, 80]}
    assert [phone.frame(**fall)["readings"] for _ in range(2)] == [6, 0]
    assert ward.readings("raw_spo2") == fall["spo2"]
    assert ward.pages() == ["alert.opened"]
    assert 'oxiward_frames_total{outcome="taken"} 2' in ward.staff.get("/metrics").text


@on_sqlite
def test_a_faulty_frame_fares_as_it_does_by_mqtt(ward, phone, monkeypatch):
    kept = ok(phone.post("frames", content=b'{"v":1,"spo2":[80,80,80,80],"pi":[2,NaN,2,2]}'))
    assert ward.open() == {"spo2_low": "urgent"}
    junk = ok(phone.post("frames", content=b"\xffjunk"))
    assert (kept["readings"], junk["readings"]) == (4, 0)
    assert faults(ward) == [junk["fault"], kept["fault"]]
    assert "64 KiB" in phone.post("frames", content=b" " * 65_537).json()["detail"]
    monkeypatch.setattr(batch, "take", lambda *_: {}["poison"])
    assert phone.frame(spo2=97)["fault"] == faults(ward)[0] == batch.FAILED


@on_sqlite
def test_a_flood_is_refused_and_a_backlog_and_a_fall_among_it_are_not(ward, phone, clock, monkeypatch):
    monkeypatch.setattr(flood, "BURSTS", dict.fromkeys(flood.BURSTS, 5))
    answers = [phone.post("frames", json={"v": 1, "spo2": 97}) for _ in range(7)]
    assert [answer.status_code for answer in answers] == [200] * 5 + [429] * 2
    assert answers[-1].headers["retry-after"]
    assert [phone.offer([]).status_code for _ in range(6)] == [200] * 5 + [429]
    for second in range(8):
        phone.frame(t=clock() - HOUR + 1000 * second, spo2=96)
    phone.frame(spo2=[80] * 3)
    assert ward.open() == {"spo2_low": "urgent"}
    assert len(ward.readings()) == 5 + 8 + 3


@on_sqlite
def test_a_request_that_was_refused_as_a_flood_passes_in_the_end(ward, phone, clock, monkeypatch):
    monkeypatch.setattr(flood, "BURSTS", dict.fromkeys(flood.BURSTS, 20))
    timed = [(clock() - 10_000 * ago, oximeters.plx_continuous(97, 72)) for ago in range(20, 0, -1)]
    with monkeypatch.context() as failing:
        failing.setattr(
            batch, "take", Mock(side_effect=OperationalError("", None, sqlite3.OperationalError()))
        )
        assert [phone.offer(timed).status_code for _ in range(3)] == [503, 503, 429]
    statuses = [clock.advance(1) or phone.offer(timed).status_code for _ in range(2)]
    assert (statuses, len(ward.readings())) == ([429, 200], 20)


@on_sqlite
@pytest.mark.parametrize("route", ["frames", "packets", "check-in"])
def test_only_a_living_pairings_own_credential_is_taken(ward, phone, route):
    packet = {"t": ward.clock(), "hex": oximeters.plx_continuous(97, 72).hex()}
    body = {"v": 1, "spo2": 97, "characteristic": "2A5F", "packets": [packet]}
    mixed = phone.auth[0], Phone(ward.another()).auth[1]
    assert ward.staff.post(f"/api/v1/devices/{route}", json=body).status_code == 401
    assert [phone.post(route, json=body, auth=mixed).status_code for _ in range(11)] == [401] * 10 + [429]
    assert ward.readings() == []
    assert phone.post(route, json=body).is_success, "a neighbour's guesses must not silence a device"
    ward.pair()
    assert phone.post(route, json=body).status_code == 410


@on_sqlite
def test_a_pairing_that_ends_during_a_request_gets_no_2xx(ward, phone, monkeypatch):
    with ward.database.read() as conn:
        known = paired_devices.identify(conn, *phone.auth)
    monkeypatch.setattr(paired_devices, "identify", lambda *_: known)
    ward.pair()
    assert phone.post("frames", json={"v": 1, "spo2": 97}).status_code == 410
    assert phone.offer(phone.measure([97])).status_code == 410


@on_sqlite
def test_every_oximeters_fall_alerts_with_its_values_and_times(ward):
    for name in oximeters.PROTOCOLS:
        own, began = ward.another(), ward.clock()
        receipt = Phone(own, name).stream([97, 96, 97, 80, 81, 80], at_once=3)
        assert own.readings("raw_spo2") == [97, 96, 97, 80, 81, 80], name
        assert own.readings("time") == [rfc3339(began + 1000 * second) for second in range(1, 7)]
        assert own.open() == {"spo2_low": "urgent"}
        assert receipt["latest"] == {"t": ward.clock(), "spo2": 80, "pulse": 72, "reason": None}
    assert "Contec CMS50D-BT, by Bluetooth" in own.page(f"/patients/{own.id}/device")


@on_sqlite
def test_bad_packets_are_refused_with_their_cause(ward, phone):
    def refusal(characteristic, given):
        answer = phone.post("packets", json={"characteristic": characteristic, "packets": given})
        assert answer.status_code == 422
        return answer.json()["detail"]

    assert "unknown oximeter: none that Oxiward reads sends on 2a37" in refusal("2a37", [])
    assert "packets.1.hex" in refusal("2a5f", [{"t": 1, "hex": "00"}, {"t": 2, "hex": "0g"}])
    assert str(packets.MAX_PACKETS) in refusal("2a5f", [{"hex": ""}] * (packets.MAX_PACKETS + 1))
    scattered = [(ward.clock() - 60_000 * n, oximeters.plx_continuous(97, 72)) for n in range(501)]
    assert phone.offer(scattered).status_code == 413
    assert ward.readings() == []


def test_a_stream_that_is_cut_and_resent_anywhere_gives_each_reading_once(ward):
    phone, values = Phone(ward, "creative"), [97, 96, 95, 96, 97, 98]
    pieces = [(t, part) for t, data in phone.measure(values) for part in (data[:7], data[7:])]
    requests = [pieces[0:1], pieces[1:5], pieces[1:5], pieces[1:7], pieces[7:9], pieces[0:1], pieces[9:]]
    assert [phone.packets(request)["readings"] for request in requests] == [0, 2, 0, 1, 1, 0, 2]
    assert ward.readings("raw_spo2") == values


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_a_request_that_reaches_several_processes_at_once_counts_once(ward, phone, monkeypatch):
    async def unqueued(_pairing, work):
        return work()

    monkeypatch.setattr("oxiward_api.routes.uplink.in_turn", unqueued)
    timed = phone.measure([97] * 5, off_by=HOUR)  # by its times alone, it could not be known again
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(lambda _: Phone(ward).packets(timed)["readings"], range(4))) == [0, 0, 0, 5]


@on_sqlite
@pytest.mark.parametrize("at_once", [6000, 730])
def test_a_minute_at_100_hz_is_a_reading_a_second(ward, clock, at_once):
    phone, began = Phone(ward, "berrymed"), clock() - 60_000
    timed = [(began + 10 * n, oximeters.berrymed(95 + n // 100 % 4, 72)) for n in range(6000)]
    for first in range(0, 6000, at_once):
        phone.packets(timed[first : first + at_once])
    assert ward.readings("raw_spo2") == [95, 96, 97, 98] * 15


@on_sqlite
@pytest.mark.parametrize(
    "clock_is", ["fast", "slow", "unset", "set back", "frozen", "in seconds", "absent", "a word"]
)
def test_a_wrong_clock_hides_no_fall(ward, phone, clock, clock_is):
    began = clock()
    for spo2 in [97] * 14 + [80] * 20:
        ((t, data),) = phone.measure([spo2])
        claims = {"fast": t + HOUR, "slow": t - HOUR, "unset": t - began, "set back": t - HOUR * (spo2 < 90)}
        claims |= {"frozen": began, "in seconds": t // 1000, "absent": None, "a word": "NaN"}
        phone.packets([(claims[clock_is], data)])
    assert ward.open()["spo2_low"] == "urgent"
    assert ward.get()["latest"]["spo2"] == 80
    assert ward.get()["latest"]["fresh_until"] > rfc3339(clock())


@on_sqlite
@pytest.mark.parametrize(("protocol", "each_second"), [("standard", 1), ("creative", 1), ("berrymed", 100)])
def test_packets_with_no_times_end_at_their_arrival_and_hide_no_fall(ward, clock, protocol, each_second):
    phone, minute = Phone(ward, protocol), [97] * 10 + [88] * 30 + [97] * 20
    for _ in range(2):
        phone.packets([(None, data) for _, data in phone.measure(minute) for _ in range(each_second)])
    assert ward.readings("raw_spo2") == minute * 2
    assert rfc3339(clock() - 1000) <= ward.readings("time")[-1][:19] + "Z" <= rfc3339(clock())
    assert ward.alert()["severity"] == "urgent"


@on_sqlite
def test_readings_by_an_unset_clock_keep_their_spacing(ward, phone, clock):
    phone.packets([(1000 * second, oximeters.plx_continuous(97, 72)) for second in (1, 2, 3, 7, 8, 10)])
    stored = [each["time"] for each in ward.readings() if each["raw_spo2"]]
    assert stored == [rfc3339(clock() - 1000 * ago) for ago in (9, 8, 7, 3, 2, 0)]


@on_sqlite
def test_packets_from_a_time_offline_are_backlog_at_their_true_times(ward, phone, clock):
    began = clock()
    kept = phone.measure([97] * 60 + [80] * 30 + [97] * 900)
    for first in range(0, len(kept), 300):
        phone.packets(kept[first : first + 300])
        clock.advance(1)
    assert ward.readings("time") == [rfc3339(began + 1000 * second) for second in range(1, 991)]
    assert [(alert["kind"], alert["late"]) for alert in ward.alerts()] == [("spo2_low", True)]


@on_sqlite
def test_a_lost_link_and_a_closed_page_are_silences_with_their_reasons(ward, phone, monkeypatch):
    monkeypatch.setattr(health, "why_not_ready", lambda *_: None)
    ok(phone.post("check-in", json={"reader": "phone", "oximeter": "Simulated oximeter"}))
    phone.stream([97] * 5, at_once=5)
    for _ in range(11):
        ward.wait(minutes=1)
        phone.packets([], reason="no_link")
    assert ward.open() == {"no_signal": "warning"}
    assert "The oximeter is off or too far away" in ward.page("/home")
    assert "Simulated oximeter, read by a phone" in ward.page(f"/patients/{ward.id}")
    ward.wait(minutes=11)
    assert "no_data" in ward.open()
    assert "The phone has stopped sending" in ward.page("/home")


@on_sqlite
def test_a_resend_is_no_sign_of_life_and_test_data_is_no_reading(ward, phone):
    timed = phone.measure([97] * 5)
    for _ in range(3):
        phone.packets(timed)
        ward.wait(minutes=4)
    assert ward.open() == {"no_data": "warning"}
    demonstration = oximeters.plx_continuous(98, 70, status=oximeters.DEMONSTRATION)
    phone.packets([(t, demonstration) for t, _ in phone.measure([98] * 5)])
    ward.wait(seconds=15)
    assert ward.open() == {"no_signal": "warning"}
    assert ward.get()["device"]["reason"] == "not_live"


@on_sqlite
@pytest.mark.parametrize(
    "wrong", [lambda now: now // 1000, lambda now: now * 1000, lambda now: now + 600_000]
)
def test_the_answer_says_when_a_frames_time_was_not_used(ward, phone, clock, wrong):
    assert [phone.frame(spo2=97, **time)["fault"] for time in ({"t": clock() - 1000}, {})] == [None, None]
    for _ in range(4):  # also once the stream is known to keep pace
        clock.advance(seconds=5)
        answer = phone.frame(t=wrong(clock()), spo2=96)
        assert answer["readings"] == 1
        assert "Unix milliseconds" in answer["fault"]
