"""Checks typed on a phone whose network or clock fails, in Chromium."""

import re
from datetime import datetime

from playwright.sync_api import expect

from tests.support.browser import fill
from tests.support.home_phone import (
    NUMBERS,
    expect_emergency_button_first_and_largest,
    installed,
    send,
    set_clock,
    type_offline,
)
from tests.support.server import Receiver, eventually, now_ms

HOUR = 3_600_000


def ms(time):
    return datetime.fromisoformat(time).timestamp() * 1000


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
