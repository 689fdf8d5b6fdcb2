"""The pages at home on a phone whose network, clock or link fails, in Chromium."""

import itertools
import json
import re
from contextlib import suppress
from datetime import datetime

import pytest
from playwright.sync_api import Error, expect

from oxiward_core import times
from oxiward_core.database import Database
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.observations import records
from oxiward_core.operations import health
from oxiward_core.overview import ward_list
from oxiward_web import home_advice, home_advice_table, home_offline
from tests.support.browser import Visitors, fill, press
from tests.support.home_site import HomeSite
from tests.support.server import Receiver, eventually, now_ms

NAME = "Simulated Wanda"
HOUR = 3_600_000
KEPT_PAGE = "async () => (await caches.match('/home/offline', { ignoreVary: true }))?.text() ?? ''"
# A clock that a test can set, as the phone's owner or its network would.
PHONE_CLOCK = """
  const Real = Date;
  const read = () => Real.now() + Number(document.cookie.match(/ahead=(-?\\d+)/)?.[1] ?? 0);
  window.Date = class extends Real {
    constructor(...given) { given.length ? super(...given) : super(read()); }
    static now = read;
  };
"""
ALL_THAT_IS_KEPT = """async () => {
  const done = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
  const rows = [];
  for (const { name } of await indexedDB.databases()) {
    const database = await done(indexedDB.open(name));
    for (const store of database.objectStoreNames) {
      rows.push(...(await done(database.transaction(store).objectStore(store).getAll())));
    }
    database.close();
  }
  const workers = (await navigator.serviceWorker.getRegistrations()).length;
  return { rows, workers, caches: await caches.keys(), storage: { ...localStorage, ...sessionStorage } };
}"""
NOTHING = {
    "rows": [],
    "workers": 0,
    "caches": [],
    "storage": {"ward phone": "555 0100", "emergency number": "999"},
}
NUMBERS = {"emergency_number": "999", "phone": "555 0100"}


@pytest.fixture(scope="module")
def site(sqlite):
    database = Database(sqlite.new_url())
    with pytest.MonkeyPatch.context() as patch, HomeSite(database) as site:
        patch.setattr(health, "why_not_ready", lambda *_: None)  # no ingest runs here
        assert site.client.patch("/api/v1/preferences", json=NUMBERS).is_success
        yield site
    database.close()


@pytest.fixture
def callers(browser, site):
    with Visitors(browser, site) as visitors:
        visitors.refusals_expected = True
        yield visitors
    site.spoil.clear()


def installed(visitors, patient_id, path="/home/check"):
    phone = visitors.at_home(patient_id)
    phone.context.add_init_script(PHONE_CLOCK)
    phone.goto(path)
    phone.evaluate("navigator.serviceWorker.ready.then(() => true)")
    return phone


def send(phone, **typed):
    fill(phone, **typed)
    press(phone, "Send to the ward")
    expect(phone.locator("[name=spo2]")).to_have_value("")


def type_offline(phone, **typed):
    phone.context.set_offline(True)
    send(phone, **typed)
    expect(phone.locator(".unsent")).to_be_visible()


def set_clock(phone, ahead):
    phone.evaluate(f"document.cookie = 'ahead={ahead}; path=/'")


def asked_of(phone, script):
    """None while the page is being replaced."""
    with suppress(Error):
        return phone.evaluate(script)


def ms(time):
    return datetime.fromisoformat(time).timestamp() * 1000


def expect_emergency_button_first_and_largest(phone):
    buttons = phone.locator(":is(.button, button):visible")
    expect(buttons.first).to_have_attribute("href", "tel:999")
    expect(buttons.first).to_be_in_viewport()
    first, *others = buttons.evaluate_all("all => all.map(each => each.offsetWidth * each.offsetHeight)")
    assert first > max(others)


def test_78_typed_offline_shows_the_emergency_button_and_pages_the_ward_once_back_online(server, visitors):
    visitors.refusals_expected = True
    assert server.client.patch("/api/v1/preferences", json=NUMBERS).is_success
    patient_id = server.enrol(monitoring="spot_checks")
    path = f"/api/v1/patients/{patient_id}/observations"
    server.post(path, spo2=97, pulse=63)
    with Receiver() as hook:
        server.add_webhook(hook)
        phone = installed(visitors, patient_id, "/home")
        expect(phone.locator("#oxygen")).to_contain_text("97")
        phone.context.set_offline(True)
        phone.reload()
        expect(phone.locator("#banners")).to_contain_text("cannot reach the ward")
        assert not re.search(r"\b(97|63)\b|in range", phone.locator("body").inner_text())

        fill(phone, spo2="78")
        expect_emergency_button_first_and_largest(phone)
        before = now_ms()
        type_offline(phone)
        after = now_ms()
        phone.reload()
        expect(phone.locator(".unsent")).to_contain_text("oxygen 78%")
        expect_emergency_button_first_and_largest(phone)
        assert len(server.items(path)) == 1

        phone.context.set_offline(False)
        expect(phone.locator("#saved")).to_contain_text("oxygen 78%")
        expect_emergency_button_first_and_largest(phone)
        hook.wait_for("alert.opened")
    check, _ = server.items(path)
    assert check["spo2"] == 78
    assert ms(check["time"]) <= ms(check["recorded_at"])
    assert before - 30_000 <= ms(check["time"]) <= after + 2000
    assert [(alert["kind"], alert["severity"]) for alert in server.alerts(patient_id)] == [
        ("spo2_low", "urgent")
    ]
    assert len(hook.calls) == 1

    phone.context.set_offline(True)
    phone.reload()
    expect_emergency_button_first_and_largest(phone)
    assert "78" not in phone.locator("body").inner_text()


def cases(limits):
    """Each as a list of checks: both sides of every limit and band, and what outranks or replaces what."""
    edges = {
        limits[name] + step for name in ("spo2_at_once", "spo2_urgent", "spo2_warning") for step in (-0.1, 0)
    }
    low, high, fine = limits["pulse_low"], limits["pulse_high"], limits["spo2_warning"]
    singles = [
        *({"spo2": spo2} for spo2 in (40, *edges, 100)),
        *({"spo2": 98, "pulse": pulse} for pulse in (20, low - 0.1, low, high, high + 0.1, 300)),
        *({"spo2": 98, "temperature": degrees} for degrees in (35, 35.04, 35.06, 39.04, 39.06, 40.5)),
        *({"spo2": 98, "symptoms": [symptom]} for symptom in records.SYMPTOMS),
        *(
            {"spo2": spo2, "pulse": pulse, "temperature": degrees}
            for spo2, pulse, degrees in itertools.product(
                (fine - 1, 98), (90.9, 111), (36, 38.04, 38.1, 39.1)
            )
        ),
        *({"spo2": spo2, "pulse": 140, "symptoms": ["more_breathless"]} for spo2 in edges),
        *({"spo2": spo2, "symptoms": ["chest_pain"]} for spo2 in edges),
    ]
    pairs = [
        ({"spo2": 60}, {"spo2": 98}),
        ({"spo2": 98}, {"spo2": 60}),
        ({"spo2": 60}, {"pulse": 70}),
        ({"spo2": 98, "pulse": 140}, {"pulse": 70}),
        ({"symptoms": ["chest_pain"]}, {"spo2": 98}),
    ]
    return [[each] for each in singles] + [list(pair) for pair in pairs]


def servers_advice(site, patient_id, role, checks):
    """By the real rules and the alerts that they open. Nothing of it is kept."""
    with site.database.write() as conn, conn.begin_nested() as undone:
        for later, check in enumerate(checks):
            work = UnitOfWork(
                conn, Caller("link", NAME, role, patient_id=patient_id), times.system_clock() + later
            )
            last = records.record(work, patient_id, records.NewObservation(**check))
        patient = ward_list.get(work, patient_id)
        advice = home_advice.advise(
            home_advice.Adviser(patient, "999", role == "carer"), patient, last, True, work.now
        )
        undone.rollback()
    return [advice.level, advice.headline, *advice.steps]


def test_the_page_and_the_server_give_the_same_advice_over_the_whole_table(site, callers):
    ask = """async (cases) => {
      const { adviceFor } = await import("/static/js/home-advice.js");
      return cases.map(adviceFor).map(({ name, level, html }) => {
        const card = Object.assign(document.createElement("div"), { innerHTML: html });
        return [name, [level, ...[...card.querySelectorAll("h1, p, li")].map((each) => each.textContent)]];
      });
    }"""
    own = {"spo2_warning": 90.5, "spo2_urgent": 86, "spo2_at_once": 86, "pulse_high": 115, "pulse_low": 55}
    met = set()
    for role, details in (
        ("patient", {"profile": "standard"}),
        ("patient", {"profile": "nhs_home"}),
        ("carer", {"profile": "chronic_lung", "on_oxygen": True, "hypercapnic": True}),
        ("carer", {"own_limits": own}),
    ):
        patient = site.post("/api/v1/patients", name=NAME, monitoring="spot_checks", **details)
        phone = callers.at_home(patient["id"], role, service_workers="block")
        phone.goto("/home/offline")
        asked = cases(patient["limits"])
        for checks, (row, said) in zip(asked, phone.evaluate(ask, asked), strict=True):
            assert said == servers_advice(site, patient["id"], role, checks), (details, checks)
            met.add(row)
        callers.dismiss(phone.context)
    assert met == {row.name for row in home_advice_table.TABLE}


def test_numbers_are_read_in_any_scripts_digits(site, callers):
    phone = callers.at_home(site.enrol(), service_workers="block")
    phone.goto("/home/check")
    zeros = [code for code in range(0x20000) if chr(code).isdecimal() and int(chr(code)) == 0]
    typed = {"".join(chr(zero + digit) for digit in (9, 0, 7)): 907 for zero in zeros}
    typed |= {
        "\u0663\u0667\u066b\u0665": 37.5,
        "\u200f\u0669\u0662\u066a": 92,
        "37,5": 37.5,
        "九二": 92,
        "9 2": None,
    }
    read = """async (typed) => {
      const { numberIn } = await import("/static/js/forms.js");
      return typed.map((value) => { try { return numberIn({ value }); } catch { return null; } });
    }"""
    assert phone.evaluate(read, list(typed)) == list(typed.values())


def test_a_lost_reply_two_tabs_and_a_wrong_clock_leave_each_check_once_at_its_true_time(site, callers):
    patient_id = site.enrol(monitoring="spot_checks")
    phone = installed(callers, patient_id)
    set_clock(phone, -400 * 24 * HOUR)
    phone.reload()
    other = phone.context.new_page()
    other.goto("/home")
    before = now_ms()
    type_offline(phone, spo2="\u0668\u0660", note="Dizzy\x01")
    send(phone, pulse="70")
    expect(phone.locator(".unsent li")).to_have_count(2)
    expect_emergency_button_first_and_largest(other)
    expect(other.get_by_text("It is time for a check")).to_be_hidden()

    set_clock(phone, 0)  # the network puts the clock right as it returns
    site.spoil["/observations"] = "reply lost"
    phone.context.set_offline(False)
    eventually(lambda: site.asked.count(f"/api/v1/patients/{patient_id}/observations") >= 4)
    site.spoil.clear()
    expect(phone.locator("#saved")).to_contain_text("pulse 70")
    expect(other.locator(".unsent")).to_have_count(0)
    second, first = site.checks(patient_id)
    assert (first["spo2"], first["note"], second["pulse"]) == (80, "Dizzy", 70)
    assert before - 30_000 < ms(first["time"]) < ms(second["time"]) <= now_ms()
    assert len(site.items(f"/api/v1/patients/{patient_id}/messages")) == 1


def test_good_news_typed_offline_grows_old_and_bad_news_stands(site, callers):
    phone = installed(callers, site.enrol(monitoring="spot_checks"))
    type_offline(phone, spo2="97")
    expect(phone.get_by_role("heading", name="Your last oxygen reading was in range")).to_be_visible()
    set_clock(phone, HOUR)
    phone.reload()
    expect(phone.locator(".unsent")).to_be_visible()
    expect(phone.locator(".advice:visible")).to_have_count(0)
    send(phone, spo2="90")
    expect(phone.get_by_role("heading", name="Your oxygen is too low")).to_be_visible()
    set_clock(phone, 72 * HOUR)
    phone.reload()
    expect(phone.get_by_role("heading", name="Your last oxygen reading was too low")).to_be_visible()


def test_good_news_that_is_stuck_on_the_phone_never_hides_a_later_fall(site, callers):
    patient_id = site.enrol(monitoring="spot_checks")
    phone = callers.at_home(patient_id, service_workers="block")
    phone.goto("/home/check")
    site.spoil["/observations"] = "down"
    send(phone, spo2="97")
    site.post(f"/api/v1/patients/{patient_id}/observations", spo2=80)
    phone.goto("/home")
    expect(phone.locator(".unsent")).to_be_visible()
    expect_emergency_button_first_and_largest(phone)


def test_changed_limits_and_an_upgrade_reach_an_installed_page(site, callers, monkeypatch):
    patient_id = site.enrol(monitoring="spot_checks")
    phone = installed(callers, patient_id, "/home")
    devtools = phone.context.new_cdp_session(phone)
    manifest = json.loads(devtools.send("Page.getAppManifest")["data"])
    assert (manifest["start_url"], manifest["display"]) == ("/home", "standalone")
    faults = {
        each["errorId"] for each in devtools.send("Page.getInstallabilityErrors")["installabilityErrors"]
    }
    assert faults <= {"in-incognito"}

    assert site.client.patch(f"/api/v1/patients/{patient_id}", json={"profile": "nhs_home"}).is_success
    eventually(lambda: "nhs_red" in phone.evaluate(KEPT_PAGE))
    with phone.expect_event("load"):
        monkeypatch.setattr(home_offline, "release", lambda: "upgraded")
    eventually(lambda: phone.evaluate("caches.keys()") == ["oxiward-home-upgraded"])

    site.spoil[""] = "down"  # the phone is online, and only the proxy answers
    phone.goto("/home/history")
    fill(phone, spo2="88")
    expect(phone.locator("#red-flag")).to_contain_text("Measure again at once")
    expect_emergency_button_first_and_largest(phone)
    fill(phone, spo2="")
    site.spoil.clear()
    expect(phone.get_by_role("heading", name="Typed checks")).to_be_visible()


def test_an_ended_link_leaves_nothing_on_the_phone_but_word_of_the_check_that_was_lost(site, callers):
    patient_id = site.enrol(NAME)
    phone = installed(callers, patient_id)
    phone.evaluate("sessionStorage.code = 'K7PQ'")
    type_offline(phone, spo2="78")
    site.post(f"/api/v1/patients/{patient_id}/discharge")
    phone.context.set_offline(False)
    expect(phone.get_by_role("heading", name="Open your link again")).to_be_visible()
    phone.reload()
    expect(phone.locator("#lost")).to_contain_text("may not have reached the ward")
    expect_emergency_button_first_and_largest(phone)
    (row,) = phone.evaluate(ALL_THAT_IS_KEPT)["rows"]
    assert {name: value for name, value in row.items() if value} == {"lost": "emergency"}
    press(phone, "I have read this")
    eventually(lambda: phone.evaluate(ALL_THAT_IS_KEPT) == NOTHING)


def test_another_patients_link_and_signing_out_leave_nothing_either(site, callers):
    first, second = site.enrol(NAME), site.enrol("Simulated other")
    phone = installed(callers, first)
    site.spoil["/observations"] = "down"
    send(phone, spo2="90")
    phone.goto(site.post(f"/api/v1/patients/{second}/links")["url"])
    expect(phone.locator(".whose")).to_have_text("Simulated other")
    site.spoil.clear()
    expect(phone.locator("#lost")).to_contain_text("may not have reached the ward")
    press(phone, "I have read this")
    eventually(lambda: "Simulated other" in phone.evaluate(KEPT_PAGE))
    assert first not in json.dumps(phone.evaluate(ALL_THAT_IS_KEPT))
    assert site.checks(first) == site.checks(second) == []

    phone.goto("/home/more")
    press(phone, "Sign out")
    eventually(lambda: asked_of(phone, ALL_THAT_IS_KEPT) == NOTHING)
    fill(phone, link=site.post(f"/api/v1/patients/{first}/links")["url"])
    press(phone, "Open the link")
    expect(phone.locator(".whose")).to_have_text(NAME)


def test_a_browser_that_stores_nothing_still_advises_and_sends(site, callers):
    patient_id = site.enrol()
    phone = callers.at_home(patient_id, service_workers="block")
    phone.add_init_script("indexedDB.open = () => { throw new DOMException('', 'SecurityError'); }")
    phone.goto("/home/check")
    type_offline(phone, spo2="78")
    expect_emergency_button_first_and_largest(phone)
    phone.context.set_offline(False)
    expect(phone.locator("#saved")).to_contain_text("oxygen 78%")
    assert len(site.checks(patient_id)) == 1


def test_ringing_the_emergency_number_from_the_form_tells_the_ward_too(site, callers):
    patient_id = site.enrol()
    phone = callers.at_home(patient_id, service_workers="block")
    phone.goto("/home/check")
    phone.evaluate(
        "addEventListener('click', (event) => event.preventDefault())"
    )  # there is nothing to dial with
    fill(phone, spo2="78", pulse="95", temperature="warm")
    phone.locator("#red-flag a").click()
    expect(phone.locator("#saved")).to_contain_text("oxygen 78%, pulse 95")
    assert len(site.checks(patient_id)) == 1


def test_the_worker_sends_a_check_after_its_page_is_closed(site, callers):
    patient_id = site.enrol()
    phone = installed(callers, patient_id)
    type_offline(phone, spo2="78")
    phone.goto("about:blank")
    phone.context.set_offline(False)
    devtools, found = phone.context.new_cdp_session(phone), []
    devtools.on("ServiceWorker.workerRegistrationUpdated", lambda told: found.extend(told["registrations"]))
    devtools.send("ServiceWorker.enable")
    eventually(lambda: phone.evaluate("true") and found)
    sync = {
        "origin": site.url,
        "registrationId": found[0]["registrationId"],
        "tag": "checks",
        "lastChance": False,
    }
    devtools.send("ServiceWorker.dispatchSyncEvent", sync)
    eventually(lambda: phone.evaluate("true") and site.checks(patient_id))
    assert [check["spo2"] for check in site.checks(patient_id)] == [78]
