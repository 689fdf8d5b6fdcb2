"""Discharge, and the letter as it is printed."""

import html
import re

import pytest

from oxiward_core.base.time_units import rfc3339
from oxiward_core.tables.stays import past_stays
from oxiward_web.app import create_app
from tests.support.api import Api
from tests.support.files import one_database
from tests.support.readings import tidy
from tests.support.ward import Ward, ok


@pytest.fixture
def ward(database, clock):
    return Ward(
        database, clock, Api(database, clock, create_app), notes="PRIVATE record", way_in="PRIVATE code"
    )


def letter(ward, **query):
    """Its words, after making sure that nothing for staff is anywhere in the page."""
    response = ward.staff.get(f"/patients/{ward.id}/summary", params=query)
    assert response.status_code == 200
    assert "PRIVATE" not in response.text
    article = re.search(r"<article.*</article>", response.text, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", re.sub(r"</(d[dt]|t[hd])>", " ", article))).split())


def between(text, first, second):
    return text[text.index(first) : text.index(second)]


def test_discharge_with_an_urgent_alert_open_and_six_notes(ward):
    ward.stream(30, spo2=96)
    ward.stream(30, spo2=89)
    ward.acknowledge(note="Told to sit up")
    for number in range(6):
        ward.post(
            "/notes", text=f"Note {number}. " + "A long story. " * 40 + f"End {number}.", in_letter=True
        )
        ward.post("/notes", text=f"PRIVATE {number}")
    ward.post("/contacts", outcome="no_answer", note="PRIVATE call", call_back_minutes=30)
    ward.post("/review", note="PRIVATE review")
    ward.post("/pause", until=rfc3339(ward.clock() + 600_000), reason="PRIVATE pause")
    ward.snooze(5)
    ward.answer("escalate", note="PRIVATE escalation")
    ward.type(temperature=37.9, note="PRIVATE observation")
    ward.at_home("POST", "/messages", text="PRIVATE message")
    assert "Low SpO₂ (urgent)" in between(letter(ward), "Still open", "Background")

    asked = {"outcome": "admitted_to_hospital", "letter_text": "Please recheck.", "note": "PRIVATE discharge"}
    for reason in ({}, {"reason": "  "}):
        refused = ward.staff.post(f"{ward.path}/discharge", json=asked | reason)
        assert refused.status_code == 422
        assert "Low SpO₂" in refused.json()["detail"]
    assert (ward.open(), ward.get()["device"] is None) == ({"spo2_low": "urgent"}, False)
    ward.post("/discharge", **asked, reason="The crew has taken over")

    said = letter(ward)
    left = between(said, "Still open at discharge", "Background")
    for each in (
        "Low SpO₂ (urgent)",
        "lowest 89%",
        "Call-back",
        "had not read: 1",
        "The crew has taken over",
    ):
        assert each in left
    for each in ("Outcome Admitted to hospital", "Please recheck.", "Lowest SpO₂ 89%", "37.9"):
        assert each in said
    done = between(said, "Alerts, and what was done", "Course of care")
    for each in (
        "Acknowledged by Simulated admin: Told to sit up",
        "Call by Simulated admin: No answer",
        "Escalated by",
    ):
        assert each in done
    assert all(f"Note {number}." in said and f"End {number}." in said for number in range(6))


@one_database
@pytest.mark.parametrize("body", [None, {"note": "PRIVATE"}])
def test_a_discharge_as_the_first_release_took_it_goes_through_and_hides_nothing(ward, body):
    ward.stream(30, spo2=89)
    assert ok(ward.staff.post(f"{ward.path}/discharge", json=body))["status"] == "discharged"
    said = letter(ward)
    assert "Low SpO₂ (urgent)" in between(said, "Still open at discharge", "Reason for discharge: None was")
    assert "Outcome Not recorded" in said
    assert "Nobody acknowledged it" in said
    (event,) = (each for each in ward.get("/timeline")["items"] if each["type"] == "patient.discharged")
    assert "no reason given" in event["text"]


@one_database
def test_a_warning_needs_no_reason_and_an_outcome_can_be_corrected(ward):
    ward.stream(30, spo2=93)
    ward.post("/discharge", outcome="died", letter_text="Kept.")
    (stay,) = ward.get("/stays")["items"]
    ok(ward.staff.patch(f"{ward.path}/stays/{stay['id']}", json={"outcome": "recovered"}))
    said = letter(ward)
    assert "Outcome Recovered" in said
    assert "Kept." in said
    assert "Low SpO₂ (warning)" in between(said, "Still open", "Background")
    assert "outcome was: died" in [each["text"] for each in ward.get("/timeline")["items"]]
    assert ward.get("/record")["stays"] == ward.get("/stays")["items"]
    assert ward.staff.patch(f"{ward.another().path}/stays/{stay['id']}", json={}).status_code == 404
    ok(ward.staff.delete(ward.path))
    with ward.database.read() as conn:
        assert conn.execute(past_stays.select()).all() == []


@pytest.mark.parametrize("away", [1, 3 * 86_400])
def test_each_stay_of_a_readmitted_patient_has_its_own_letter(ward, away):
    ward.change(on_oxygen=True, oxygen_details="2 L/min", own_limits={"spo2_warning": 93})
    ward.stream(20, spo2=85)
    ward.post("/notes", text="First note", in_letter=True)
    ward.post("/discharge", outcome="admitted_to_hospital", reason="Taken in")
    (first,) = ward.get("/stays")["items"]
    before = letter(ward)

    ward.wait(seconds=away)
    ward.post("/readmit")
    ward.wait(seconds=1)
    ward.change(on_oxygen=False, oxygen_details="", own_limits={})
    ward.type(spo2=97, pulse=135)
    ward.post("/notes", text="Second note", in_letter=True)
    assert "Summary of the stay so far" in letter(ward)
    ward.wait(minutes=5)
    ward.post("/discharge", outcome="recovered", reason="Rechecked")

    second = letter(ward)
    for each in ("Outcome Recovered", "Lowest SpO₂ 97%", "On air", "High pulse", "Second note", "below 94"):
        assert each in second
    assert not re.search("Low SpO₂|85%|First note|Taken in", second)
    assert letter(ward, stay=first["id"]).partition("Made on")[0] == before.partition("Made on")[0]
    for each in ("Lowest SpO₂ 85%", "On oxygen: 2 L/min", "warning below 93", "First note"):
        assert each in before


@one_database
def test_the_letter_has_the_lowest_and_the_last_value_and_shows_a_silent_day_as_silent(ward):
    ward.wait(hours=2)
    ward.stream(40, spo2=[95] * 10 + [91] * 10 + [93] * 10 + [95] * 10)
    ward.wait(days=2)
    struck = ward.type(spo2=80)
    ward.post(f"/observations/{struck['id']}/strike", reason="PRIVATE mistake")
    ward.stream(20, spo2=[96] * 10 + [98] * 10)
    ward.wait(hours=3)
    tidy(ward, minutes=1)
    ward.post("/discharge", outcome="recovered", reason="Seen at home")
    said = letter(ward)
    assert "Lowest SpO₂ 91% at 20 Dec 12:00" in said
    assert "Last SpO₂ 98% at 22 Dec 12:01, 3 h before discharge" in said
    assert re.search(r"Sun 20 Dec 91 .* Mon 21 Dec No reading is held Tue 22 Dec 96 ", said)
