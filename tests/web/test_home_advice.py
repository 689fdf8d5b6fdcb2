"""Emergency advice, and checks that come late, on a controlled clock and with no browser."""

import html
import re

import pytest

from oxiward_core.accounts import setup
from oxiward_core.accounts.preferences import Preferences
from oxiward_core.base.time_units import DAY, HOUR, MINUTE, SECOND, rfc3339
from oxiward_core.database import Database
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.notify import destinations, endpoints
from oxiward_core.notify.addresses import Policy
from oxiward_core.observations import records
from oxiward_core.observations.phone_clock import Contact, PhoneClock, place
from oxiward_core.operations import health
from oxiward_web import home_words
from oxiward_web.app import create_app
from tests.support.api import PASSWORD, Api, secret_of
from tests.support.ward import Ward, ok


@pytest.fixture
def api(sqlite, clock, monkeypatch):
    database = Database(sqlite.new_url())
    monkeypatch.setattr(health, "why_not_ready", lambda *_: None)  # no ingest runs here
    yield Api(database, clock, create_app)
    database.close()


@pytest.fixture
def spot(api):
    prefer(api, emergency_number="999", phone="555 0100")
    return lambda **details: Ward(
        api.database, api.clock, api, paired=False, monitoring="spot_checks", **details
    )


def prefer(api, **preferences):
    ok(api.admin.patch("/api/v1/preferences", json=preferences))


def shown(client, path):
    response = client.get(path)
    assert response.status_code == 200
    return re.sub(
        r'<template.*?</template>|<section class="[^"]*instead">.*?</section>', "", response.text, flags=re.S
    )


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


def buttons(page):
    return re.findall(r'<a class="button[^"]*" href="([^"]*)"', page)


def advice(page):
    return re.search(r'<section class="card advice.*?</section>', page, re.S)[0]


@pytest.mark.parametrize("check", [{"spo2": 82}, {"symptoms": ["chest_pain"]}])
def test_the_emergency_number_is_the_first_button_on_every_page_and_no_answer_softens_it(spot, check):
    ward = spot()
    phone = ward.api.patient(ward.id)
    ok(phone.post(f"{ward.path}/observations", json=check))
    before = advice(shown(phone, "/home"))
    assert "Call 999 now. Do not wait" in words(before)
    for alert in ward.get()["alerts"]:
        ok(ward.staff.post(f"/api/v1/alerts/{alert['id']}/acknowledge"))
    assert advice(shown(phone, "/home")) == before
    for path in ("", "/check", "/history", "/more", "/guide", "/pause", "/messages", "/oximeter", "/offline"):
        page = shown(phone, f"/home{path}")
        assert buttons(page)[0] == "tel:999", path
        assert not re.search("has seen|next check", words(page)), path


@pytest.mark.parametrize(
    ("profile", "spo2", "first_button", "step"),
    [
        ("nhs_home", 95, "tel:5550100", "in range"),
        ("nhs_home", 94, "tel:5550100", "call the ward, or NHS 111"),
        ("nhs_home", 93, "tel:5550100", "If oxygen is below 93%, call 999"),
        ("nhs_home", 92, "tel:999", "Measure again at once. If it is still below 93%, call 999 now"),
        ("nhs_home", 88, "tel:999", "Measure again at once. If it is still below 93%, call 999 now"),
        ("nhs_home", 84, "tel:999", "Call 999 now. Do not wait"),
        ("standard", 88, "tel:5550100", "Call the ward now. If nobody answers straight away, call 999"),
        ("chronic_lung", 82, "tel:5550100", "If oxygen is below 80%, call 999"),
    ],
)
def test_a_profile_carries_its_own_advice(spot, profile, spo2, first_button, step):
    ward = spot(profile=profile)
    ward.type(spo2=spo2)
    page = shown(ward.api.patient(ward.id), "/home")
    assert buttons(page)[0] == first_button
    assert step in words(advice(page))


def test_a_high_fever_is_not_called_in_range_and_the_ward_hears_of_it(spot):
    ward = spot()
    ward.at_home("POST", "/observations", spo2=97, temperature=39)
    assert "Your last oxygen reading was in range" in advice(shown(ward.api.patient(ward.id), "/home"))
    assert ward.open() == {}

    ward.wait(minutes=1)
    ward.at_home("POST", "/observations", spo2=97, temperature=40.5)
    card = words(advice(shown(ward.api.patient(ward.id), "/home")))
    assert card.startswith("The last temperature was high Call the ward")
    assert (ward.status(), ward.alert("symptom")["detail"]) == ("warning", "Temperature above 39 °C")

    ward.wait(minutes=1)
    ward.at_home("POST", "/observations", spo2=97, symptoms=["not_drinking"])
    assert ward.alert("symptom")["detail"] == "Not drinking, or passing little urine, Temperature above 39 °C"


def test_a_phone_that_has_stopped_reading_is_not_told_to_carry_on_as_it_is(api):
    ward = Ward(api.database, api.clock, api)
    ward.stream(5)
    assert "in range" in advice(shown(api.patient(ward.id), "/home"))
    ward.stream(1, spo2=None, pulse=None, reason="stopped")
    card = advice(shown(api.patient(ward.id), "/home"))
    assert "no longer being read" in card
    assert buttons(card) == ["/home/oximeter"]


def test_the_nurse_is_told_when_a_patients_language_is_not_turned_on(api, spot):
    prefer(api, languages=["en", "de"])
    for language, is_told in (("", False), ("en-GB", False), ("de-AT", False), ("pl", True), ("ur", True)):
        page = shown(api.admin, f"/patients/{spot(language=language).id}/home")
        assert ("is not turned on" in page) == is_told, language


def test_the_sheet_starts_with_the_emergency_number_and_says_what_the_guide_says(spot):
    ward = spot(profile="nhs_home")
    sheet = shown(ward.staff, f"/patients/{ward.id}/home").partition('class="sheet"')[2]
    assert buttons(sheet)[0] == "tel:999"
    assert sheet.index("999") < sheet.index("555 0100")
    lines = re.findall(r'<th scope="row">(.*?)</th><td>(.*?)</td>', sheet)
    assert lines == re.findall(
        r"<dt.*?>(.*?)</dt><dd>(.*?)</dd>", shown(ward.api.patient(ward.id), "/home/guide")
    )
    assert [band for band, _ in lines] == ["Below 85%", "Below 93%", "Below 95%", "95% or more"]
    assert "call 999 now" in lines[1][1]
    assert "above 130 or below 45, call the ward now. If the temperature is above 39 °C" in words(sheet)


def test_a_page_says_that_a_check_is_due_or_when_the_next_is_and_never_both(spot):
    ward = spot()
    phone = ward.api.patient(ward.id)

    def says():
        said = words(shown(phone, "/home"))
        return "It is time for a check" in said, "next check is due" in said

    assert says() == (True, False)
    ward.type(spo2=97)
    assert says() == (False, True)
    ward.wait(hours=16)
    assert says() == (True, False)
    ward.type(spo2=93)
    assert says() == (False, False)


def test_a_site_with_no_number_still_advises_clearly_and_its_admin_is_told(api):
    prefer(api, phone="555 0100", emergency_advice="Ring 112 for an ambulance.")
    ward = Ward(api.database, api.clock, api)
    ward.type(spo2=82)
    card = advice(shown(api.patient(ward.id), "/home"))
    assert "Call your emergency number now" in words(card)
    assert "Ring 112" in words(card)
    assert buttons(card) == []
    assert "No emergency number is set" in shown(api.admin, "/")
    prefer(api, emergency_number="112")
    assert "No emergency number is set" not in shown(api.admin, "/")


@pytest.mark.parametrize("given", [{}, {"emergency_number": "112"}])
def test_set_up_asks_for_the_emergency_number_and_can_do_without(api, given):
    assert 'name="emergency_number"' in shown(api.stranger(), "/setup")
    with api.database.write() as conn:
        secret = secret_of(setup.first_admin_path(conn, api.clock()))
    admin = api.signed_in(
        "/api/v1/setup", secret=secret, username="a", name="Simulated admin", password=PASSWORD, **given
    )
    assert ok(admin.get("/api/v1/preferences"))["emergency_number"] == given.get("emergency_number", "")


def test_a_new_patient_gets_the_profile_named_or_their_wards_or_the_sites(api):
    def profile(**details):
        return api.created("/api/v1/patients", name="Simulated patient", **details)["profile"]

    plain, lung = (
        api.add_ward(),
        api.created("/api/v1/wards", name="Lung", default_profile="chronic_lung")["id"],
    )
    prefer(api, default_profile="nhs_home")
    ok(api.admin.put(f"/api/v1/wards/{lung}", json={"name": "Chest"}))  # as a client of 0.1.0 sends it
    assert (profile(), profile(ward_id=plain), profile(ward_id=lung)) == (
        "nhs_home",
        "nhs_home",
        "chronic_lung",
    )
    assert profile(ward_id=lung, profile="standard") == "standard"
    assert (
        ok(api.clinician(lung).post("/api/v1/patients", json={"name": "Simulated"}))["profile"]
        == "chronic_lung"
    )


def test_the_words_that_are_translated_are_those_that_staff_read():
    assert {name: english for name, (english, _) in records.SYMPTOMS.items()} == home_words.SYMPTOMS
    assert home_words._USUAL_EMERGENCY_ADVICE.usual == Preferences().emergency_advice


def waited(ward, ago, **check):
    """A check that was typed so long ago, on a phone whose clock is a year slow."""
    phone = ward.clock() - 365 * DAY
    return {"phone_clock": {"typed_at": rfc3339(phone - ago), "sent_at": rfc3339(phone)}, **check}


def test_a_check_that_is_days_late_keeps_its_time_pages_and_is_stored_once(ward):
    ward.clock.advance(4 * DAY // SECOND)
    check = waited(ward, 3 * DAY, spo2=78, key="one")
    stored = ward.at_home("POST", "/observations", **check)
    assert stored["time"] == rfc3339(ward.clock() - 3 * DAY)
    ward.clock.advance(60)
    assert ward.at_home("POST", "/observations", **check) == stored
    assert ward.events() == ["alert.opened"]
    assert ward.open()["spo2_low"] == "urgent"
    assert ward.staff.post(f"{ward.path}/observations", json=check | {"spo2": 77}).status_code == 409
    assert ward.another().at_home("POST", "/observations", **check)["id"] != stored["id"]


def test_a_late_check_never_passes_for_the_latest_and_a_low_one_still_pages(spot):
    ward = spot()
    ward.clock.advance(DAY // SECOND)
    ward.at_home("POST", "/observations", spo2=90)
    with ward.database.write() as conn:
        pager = endpoints.NewEndpoint(url="http://127.0.0.1:9/")
        vetted = destinations.vet(pager.url, Policy("127.0.0.1"), None)
        endpoints.create(UnitOfWork(conn, SYSTEM, ward.clock()), pager, vetted)
    ward.at_home("POST", "/observations", **waited(ward, HOUR, spo2=98))
    ward.at_home("POST", "/observations", **waited(ward, 2 * HOUR, spo2=78))
    assert ward.get()["latest"]["spo2"] == 90
    queued = ok(ward.api.admin.get("/api/v1/deliveries"))["items"]
    assert [each["type"] for each in queued].count("alert.opened") == 1
    assert {(alert["value"], alert["resolved_at"] is None) for alert in ward.alerts("spo2_low")} == {
        (90, True),
        (78, False),
    }


NOW = 1_800_000_000_000
TYPED, CONTACT = NOW - 5 * HOUR, NOW - 8 * HOUR


@pytest.mark.parametrize(
    ("ahead", "bad_news_at", "good_news_at"),
    [
        ((0, 0, 0), TYPED, TYPED),
        ((-DAY, -DAY, -DAY), TYPED, TYPED),
        ((-DAY, -DAY, 0), TYPED, TYPED),
        ((DAY, DAY, 0), TYPED, TYPED),
        ((0, -DAY, -DAY), TYPED, TYPED),
        ((-HOUR, -HOUR, 0), TYPED, TYPED - HOUR),
        ((HOUR, HOUR, 0), TYPED + HOUR, TYPED),
        ((0, -DAY, 0), NOW, CONTACT),
        ((0, 0, 20 * SECOND), TYPED, TYPED),
    ],
)
def test_a_phones_clock_may_be_wrong_or_set_and_in_doubt_bad_news_is_new(ahead, bad_news_at, good_news_at):
    """`ahead` is the phone's error at the last contact, at typing and at sending."""
    contact = Contact(phone=rfc3339(CONTACT + ahead[0]), server=rfc3339(CONTACT))
    clock = PhoneClock(
        typed_at=rfc3339(TYPED + ahead[1]), sent_at=rfc3339(NOW + ahead[2]), last_contact=contact
    )
    in_doubt = abs(bad_news_at - good_news_at) > MINUTE
    assert place(clock, NOW, 0, worrying=True) == (bad_news_at, in_doubt)
    assert place(clock, NOW, 0, worrying=False) == (good_news_at, in_doubt)
