import pytest

from oxiward_core.base.time_units import HOUR, rfc3339
from tests.support.ward import Ward, ok


@pytest.fixture
def ward(database, clock):
    return Ward(database, clock, paired=False, monitoring="spot_checks")


def strike(ward, observation):
    return ward.post(f"/observations/{observation['id']}/strike", reason="Mistyped")


def test_one_typed_reading_opens_escalates_and_resolves(ward):
    for spo2, expected in [(93, {"spo2_low": "warning"}), (70, {"spo2_low": "urgent"}), (94, {})]:
        ward.clock.advance(minutes=1)
        ward.type(spo2=spo2)
        assert ward.open() == expected
    assert ward.readings("spo2") == [93, 70, 94]


def test_a_typed_pulse_of_35_alerts_though_a_devices_would_be_out_of_range(ward):
    ward.type(spo2=97, pulse=35)
    assert ward.open() == {"pulse_low": "urgent"}


def test_a_good_typed_reading_does_not_silence_a_device_that_still_reads_low(ward):
    ward.pair()
    ward.stream(20, spo2=90)
    ward.type(spo2=97)
    ward.stream(1, spo2=90)
    assert ward.open() == {"spo2_low": "urgent"}


def test_a_back_dated_reading_is_history(ward):
    ward.type(spo2=90)
    ward.type(spo2=98, time=rfc3339(ward.clock() - HOUR))
    ward.type(spo2=80, time=rfc3339(ward.clock() - 2 * HOUR))
    past, live = ward.alerts()
    assert (past["late"], past["value"], live["resolved_at"], live["worst"]) == (True, 80, None, 90)
    assert ward.get()["latest"]["spo2"] == 90


def test_a_worrying_symptom_alerts_whatever_the_number_and_again_once_answered(ward):
    home = ward.api.patient(ward.id)
    ok(home.post(ward.path + "/observations", json={"spo2": 99, "symptoms": ["cough"]}))
    assert ward.open() == {}
    ok(home.post(ward.path + "/observations", json={"spo2": 99, "symptoms": ["chest_pain"]}))
    ward.acknowledge("symptom")
    ward.type(spo2=99)
    ok(home.post(ward.path + "/observations", json={"symptoms": ["blue_lips"]}))
    alert = ward.alert("symptom")
    assert (alert["severity"], alert["acknowledged_at"], alert["detail"]) == (
        "urgent",
        None,
        "Blue or grey lips or face",
    )
    ward.answer("resolve", "symptom", note="Seen")
    assert ward.open() == {}


def test_a_full_set_scores_news2_and_alerts_on_what_the_oximeter_cannot_see(ward):
    full = {"spo2": 97, "pulse": 80, "temperature": 37, "resp": 16, "consciousness": "alert"}
    assert ward.type(**full, systolic=120)["news2"]["total"] == 0
    ward.clock.advance(minutes=1)
    ward.type(**full, systolic=85)
    assert ward.open() == {"news2": "urgent"}
    assert (ward.get()["news2"]["total"], ward.get()["news2"]["missing"]) == (3, [])
    ward.clock.advance(hours=13)
    assert ward.get()["news2"] is None


def test_news2_joins_the_devices_values_to_typed_ones(ward):
    ward.change(on_oxygen=True)
    ward.type(spo2=98, temperature=38.5)
    ward.pair()
    ward.stream(5, spo2=95, pulse=115)
    assert ward.get()["news2"]["points"] == {"spo2": 1, "oxygen": 2, "pulse": 2, "temperature": 1}


def test_striking_out_a_mistyped_low_takes_its_alert_along(ward):
    ward.type(spo2=97)
    ward.clock.advance(minutes=1)
    strike(ward, ward.type(spo2=79))
    patient = ward.get()
    assert (ward.open(), patient["latest"]["spo2"], patient["unreviewed_falls"]) == ({}, 97, 0)
    assert ward.readings("spo2") == [97]
    assert [each["struck_reason"] for each in ward.get("/observations")["items"]] == ["Mistyped", None]


def test_striking_out_a_mistyped_good_reading_brings_back_the_fall_that_it_ended(ward):
    ward.type(spo2=89)
    ward.clock.advance(hours=1)
    strike(ward, ward.type(spo2=98))
    assert (ward.open(), ward.get()["latest"]["spo2"]) == ({"spo2_low": "urgent"}, 89)


@pytest.mark.parametrize("minutes", [1, 20])
@pytest.mark.parametrize("values", [(96, 95, 90, 89, 89, 88), (97, 97, 97, 60, 61, 60, 59)])
def test_it_brings_back_the_fall_of_a_device_that_reports_seldom(ward, minutes, values):
    ward.pair()
    for spo2 in values:
        ward.clock.advance(minutes=minutes)
        ward.publish({"t": ward.clock(), "spo2": spo2})
    assert ward.open()["spo2_low"] == "urgent"
    ward.clock.advance(hours=1)
    strike(ward, ward.type(spo2=98))
    assert ward.open()["spo2_low"] == "urgent"


@pytest.mark.parametrize(
    ("typed", "named"),
    [
        ({"spo2": 101}, "spo2"),
        ({}, "at least one"),
        ({"temperature": 98.6}, "temperature"),
        ({"systolic": 120}, "only staff"),
    ],
)
def test_a_wrong_entry_is_refused_by_name(ward, typed, named):
    response = ward.api.patient(ward.id).post(ward.path + "/observations", json=typed)
    assert (response.status_code, named in response.json()["detail"]) == (422, True)
