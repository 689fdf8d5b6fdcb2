"""The clock starts on Sunday 20 December 2026 at 10:00 UTC."""

import html
import re

import pytest

from oxiward_web.app import create_app
from oxiward_web.pages import shift
from tests.support.api import Api
from tests.support.ward import ok

ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def words_of(ward, path="/handover"):
    text = re.sub(r"</?(b|bdi|span|a)\b[^>]*>", "", ward.page(path).partition("<main")[2])
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", text)).split())


def test_it_gives_what_is_open_what_changed_and_when_it_was_made(ward):
    ward.post("/notes", text="Before the shift")
    ward.wait(minutes=5)
    ward.stream(30, spo2=89)
    ward.acknowledge(note="Sat up and recovered")
    ward.stream(420, spo2=97)
    ward.type(symptoms=["chest_pain"], temperature=38.4)
    ward.post("/contacts", outcome="spoke", note="Sharp, on the left", call_back_minutes=3000)
    ward.at_home("POST", "/messages", text="It is easing")
    ward.another(name="Simulated leaver").post("/discharge")
    ward.wait(minutes=5)

    page = words_of(ward, "/handover?since=2026-12-20T10:03")
    for said in (
        "Made Sun 20 Dec 2026 at 10:17 (UTC)",
        "SpO₂ 97 at 10:12, pulse 72: out of date",
        "Chest pain (urgent) since 10:12",
        "Spoke, 10:12: Sharp, on the left",
        "Lowest 89%",
        "Ended: Low SpO₂ (urgent) 10:05",
        "38.4 °C",
        "The patient wrote: “It is easing”",
        "Read a message",
        "Call back at 22 Dec 12:12",
        "Discharged since 10:03: Simulated leaver",
    ):
        assert said in page
    assert page.count("Sharp, on the left") == page.count("Sat up and recovered") == 1
    assert "Before the shift" not in page
    assert "Before the shift" in words_of(ward)
    assert "No SpO₂ in this time" in words_of(ward, "/handover?since=2026-12-20T10:16")


@ON_SQLITE
def test_the_lowest_value_is_from_the_chosen_minute_on_across_hours(ward):
    for minutes, spo2 in ((10, 86), (20, 95), (100, 96), (60, 97)):  # 10:10, 10:30, 12:10 and 13:10
        ward.clock.advance(minutes=minutes)
        ward.type(spo2=spo2)
    for since, lowest in (("09:59", 86), ("10:10", 86), ("10:11", 95), ("10:31", 96), ("13:00", 97)):
        assert f"Lowest {lowest}%" in words_of(ward, f"/handover?since=2026-12-20T{since}")
    assert "Lowest in the last 24 hours: 86%" in ward.page("/handover")


@ON_SQLITE
def test_a_fall_that_arrived_late_is_handed_over(ward):
    ward.outage(hours=3)
    ward.publish({"t": ward.clock() - 7_200_000, "spo2": [88] * 60 + [97] * 500})
    ward.stream(5)
    assert "Look at 1 unseen desaturation" in words_of(ward, "/handover?hours=1")


@ON_SQLITE
def test_the_chosen_time_is_in_the_wards_zone_and_a_bad_one_is_named(ward):
    ok(ward.staff.patch("/api/v1/preferences", json={"timezone": "Asia/Kolkata"}))
    assert "Since 15:00" in words_of(ward, "/handover?since=2026-12-20T15:00")
    pages = Api(ward.database, ward.clock, create_app).admin
    for since in ("yesterday", "2026-12-20T16:00", "2026-12-01T08:00", "0001-01-01T00:00"):
        answer = pages.get("/handover", params={"since": since})
        assert (answer.status_code, answer.json()["detail"][:6]) == (422, "since:")


@ON_SQLITE
def test_it_keeps_to_the_callers_wards_and_says_when_it_is_not_everyone(ward, monkeypatch):
    here, there = ward.api.add_ward(), ward.api.add_ward()
    ward.another(name="Simulated outsider", ward_id=there).at_home("POST", "/messages", text="Hello")
    ward.another(name="Simulated outsider too", ward_id=there).post("/discharge")
    nurse = Api(ward.database, ward.clock, create_app).clinician(here)
    for path in ("/round", "/handover", "/messages"):
        assert "outsider" in ward.page(path)
        assert "outsider" not in nurse.get(path).text
    assert nurse.get("/handover", params={"ward": there}).status_code == 404
    monkeypatch.setattr(shift, "PATIENTS_A_PAGE", 1)
    for path in ("/round", "/handover"):
        assert "This is not everyone: it covers 1 of 2 patients" in words_of(ward, path)
