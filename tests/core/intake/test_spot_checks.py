"""A Bluetooth oximeter's stream, for a patient on spot checks."""

import pytest

from oxiward_core.intake import packet_streams
from tests.support import oximeters
from tests.support.uplink import Phone
from tests.support.ward import Ward, ok

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
OUT = [None] * 3


@pytest.fixture
def ward(database, clock):
    return Ward(database, clock, monitoring="spot_checks", spot_check_times=["20:00"])


def let_time_pass(ward, **duration):
    ward.wait(**duration)
    with ward.database.write() as conn:
        packet_streams.finish_checks(conn, ward.clock())


@on_sqlite
@pytest.mark.parametrize(
    ("values", "checks"),
    [
        pytest.param([None, 88, 91, 94] + [97] * 30, [97], id="the first values are passed over"),
        pytest.param([97] * 10 + [82], [97], id="so is the finger on its way out"),
        pytest.param([97, 97, 98], [], id="a good one must settle"),
        pytest.param([88], [88], id="a low one need not"),
        pytest.param([97, 97, 97, 96, 86], [86], id="nor one that was falling"),
        pytest.param([84, 84, 85, 84, 96], [84], id="nor one that ends on a good value"),
        pytest.param([80, 86, 90] * 10, [86], id="one that never settles"),
        pytest.param([86, 89, 87, 90] * 5 + [97] * 12, [87], id="an unsteady fall, though it recovers"),
        pytest.param([86, 89, 87, 90] * 2 + [97] * 12, [97], id="but not a few unsteady seconds"),
        pytest.param([97] * 8 + [85] * 20, [97, 85], id="a fall after the check"),
        pytest.param([97] * 8 + [85] * 2, [97, 85], id="even a short one"),
        pytest.param([90] * 60, [90], id="a low one is sent once"),
        pytest.param([96] * 8 + [None] + [98] * 8, [96, 98], id="a second wearing"),
        pytest.param([96] * 320, [96, 96], id="a finger that is left in"),
    ],
)
def test_what_a_wearing_comes_to(ward, values, checks):
    Phone(ward).stream(values + OUT, at_once=7)
    assert ward.readings("spo2") == checks
    assert ("spo2_low" in ward.open()) == any(check < 94 for check in checks)


@on_sqlite
@pytest.mark.parametrize("values", [[], [None, 97], [97] * 10], ids=["nothing", "unsettled", "a check"])
def test_taking_the_finger_out_is_no_alarm_then_or_later(ward, values):
    phone = Phone(ward)
    ok(phone.post("check-in", json={"reader": "phone"}))
    if values:
        phone.stream(values + OUT, at_once=5)
        phone.packets([], reason="no_link")
    let_time_pass(ward, hours=9)
    assert ward.alerts() == []
    assert ward.status() == ("ok" if len(values) == 10 else "waiting")
    let_time_pass(ward, hours=4)
    assert ward.open() == {"missed_reading": "warning"}


@pytest.mark.parametrize("ending", ["the phone dies", "the link is lost", "it is unpaired", "it is replaced"])
def test_a_low_value_is_raised_though_the_packets_stop(ward, ending):
    phone = Phone(ward)
    phone.stream([86, 85, 86], at_once=3)
    let_time_pass(ward, seconds=5)
    assert ward.alerts() == []
    if ending == "the link is lost":
        assert phone.packets([], reason="no_link")["check"]["spo2"] == 86
    elif ending == "it is unpaired":
        ward.at_home("DELETE", f"/api/v1/devices/{ward.device['device_id']}")
    elif ending == "it is replaced":
        ward.pair()
    else:
        let_time_pass(ward, seconds=6)
    assert ward.open() == {"spo2_low": "urgent"}
    let_time_pass(ward, seconds=20)
    assert ward.readings("spo2") == [86]


@on_sqlite
def test_the_oximeters_own_word_on_settling_is_heeded(ward):
    phone = Phone(ward)
    early = oximeters.plx_continuous(97, 72, status=oximeters.EARLY)
    assert phone.packets([(t, early) for t, _ in phone.measure([97] * 12)])["check"] is None
    phone.characteristic = oximeters.SPOT_CHECK
    assert phone.packets([(ward.clock(), oximeters.plx_spot_check(95, 80))])["check"]["spo2"] == 95
    assert ward.readings("spo2") == [95]


@on_sqlite
def test_a_reader_can_ask_for_the_whole_stream(ward):
    assert not Phone(ward).stream([97] * 5, at_once=5, spot=False)["spot"]
    assert len(ward.readings()) == 5


@on_sqlite
def test_pairing_a_phone_does_not_excuse_another_devices_silence(ward):
    ward.stream(5, 97)
    ward.pair()
    ok(Phone(ward).post("check-in", json={"reader": "phone"}))
    ward.wait(minutes=11)
    assert ward.open() == {"no_data": "warning"}
