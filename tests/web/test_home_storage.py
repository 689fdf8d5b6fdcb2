"""What a patient's phone keeps: it is renewed when it changes, and wiped when the link ends."""

import json
from contextlib import suppress

from playwright.sync_api import Error, expect

from oxiward_web import assets
from tests.support.browser import fill, press
from tests.support.home_phone import (
    NAME,
    expect_emergency_button_first_and_largest,
    installed,
    send,
    type_offline,
)
from tests.support.server import eventually

KEPT_PAGE = "async () => (await caches.match('/home/offline', { ignoreVary: true }))?.text() ?? ''"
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


def asked_of(phone, script):
    """None while the page is being replaced."""
    with suppress(Error):
        return phone.evaluate(script)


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
        monkeypatch.setattr(assets, "release", lambda: "upgraded")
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
