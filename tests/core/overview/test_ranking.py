import re

import pytest
from sqlalchemy import event

from tests.support.ward import ok

only_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def listed(ward, **params):
    return [each["name"] for each in ok(ward.staff.get("/api/v1/patients", params=params))["items"]]


def checked(ward, name, **observation):
    other = ward.another(name=name, paired=False, monitoring="spot_checks")
    other.type(**observation)
    ward.clock.advance(seconds=10)
    return other


def test_a_news2_of_11_is_first_and_then_danger_and_waiting_decide(ward):
    ward.change(name="no reading")
    checked(ward, "90, answered", spo2=90).acknowledge()
    checked(ward, "z: 90, waited longer", spo2=90)
    checked(ward, "a: 90", spo2=90)
    checked(ward, "warning", spo2=93)
    checked(ward, "87", spo2=87)
    checked(ward, "NEWS2 5", spo2=95, pulse=115, resp=22)
    checked(ward, "chest pain", spo2=97, symptoms=["chest_pain"])
    checked(ward, "78", spo2=78)
    sickest = checked(ward, "NEWS2 11", spo2=93, pulse=135, resp=26, consciousness="confused")
    assert sickest.get()["news2"]["total"] == 11
    sickest.acknowledge("news2")
    expected = [
        "NEWS2 11",
        "78",
        "chest pain",
        "NEWS2 5",
        "87",
        "z: 90, waited longer",
        "a: 90",
        "90, answered",
    ]
    expected += ["warning", "no reading"]
    assert listed(ward) == expected
    assert re.findall(r'class="who"><a [^>]*><bdi>(.*?)<', ward.page("/")) == expected
    first = ok(ward.staff.get("/api/v1/patients", params={"limit": 3}))
    assert listed(ward, cursor=first["next"], limit=6) == expected[3:9]


@only_sqlite
def test_falling_silent_moves_nobody_down(ward):
    ward.change(name="silent")
    ward.stream(20, spo2=90, pulse=125)
    ward.wait(minutes=5)
    checked(ward, "live", spo2=88)
    assert (ward.get()["news2"], listed(ward)) == (None, ["silent", "live"])


@only_sqlite
def test_news2_scores_a_low_spo2_that_is_not_yet_confirmed(ward):
    ward.stream(60, spo2=97)
    ward.stream(2, spo2=76)
    state = ward.get()
    assert (state["latest"]["spo2"], state["news2"]["points"]["spo2"]) == (97, 3)
    ward.stream(5, spo2=97)
    assert ward.get()["news2"]["points"]["spo2"] == 0


@only_sqlite
def test_the_list_asks_no_more_of_the_database_for_more_patients(ward):
    statements = []

    def count_after_adding(number):
        for _ in range(number):
            checked(ward, "ill", spo2=90).post("/contacts", outcome="no_answer")
            checked(ward, "well", spo2=97)
        statements.clear()
        listed(ward)
        return sum(
            " patients" in each or "patient_id" in each for each in statements if each.startswith("SELECT")
        )

    listed(ward)  # the first view is audited
    event.listen(ward.database.engine, "before_cursor_execute", lambda *given: statements.append(given[2]))
    assert count_after_adding(1) == count_after_adding(4) > 0
