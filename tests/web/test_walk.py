"""One stay from a first start to discharge, and what open pages do when the service fails."""

import re

from playwright.sync_api import expect

from tests.support.api import PASSWORD, secret_of
from tests.support.browser import dialog, fill, press
from tests.support.server import Device, now_ms

NAME = "Simulated Zoë O'Neill <b>"
BANNER_WITHIN_MS = 15_000


def shown_secret(page):
    secret = dialog(page).locator(".secret")
    expect(secret).to_contain_text("#")
    return secret.inner_text()


def test_a_stay_from_first_start_to_discharge(server, visitors):
    admin = visitors.stranger(timezone_id="Europe/Berlin")
    admin.goto(re.search(r"http\S+/setup#\S+", server.log)[0])
    fill(admin, name="Simulated admin", username="admin", password=PASSWORD)
    press(admin, "Save and sign in")
    expect(admin.get_by_text("No patients to show")).to_be_visible()
    expect(admin.get_by_text("Times are in Europe/Berlin")).to_be_visible()
    server.client.patch("/api/v1/preferences", json={"phone": "555 0100"})

    press(admin, "Admin")
    press(admin, "People")
    press(admin, "Invite someone")
    fill(admin, name="Simulated nurse", username="nurse")
    press(admin, "Make their invitation")
    nurse = visitors.stranger()
    nurse.goto(shown_secret(admin))
    admin.close()
    fill(nurse, password=PASSWORD)
    press(nurse, "Save and sign in")

    press(nurse, "Enrol a patient")
    fill(nurse.locator("main > div"), name=NAME)
    press(nurse, "Enrol")
    press(nurse, "Hand over a link")
    press(nurse, "Make the link")
    link = shown_secret(nurse)
    expect(dialog(nurse).get_by_role("img", name="The link as a QR code")).to_be_visible()
    patient_id = nurse.url.split("/")[-2]
    nurse.goto("/")
    row = nurse.locator("#ward tbody tr")
    expect(row).to_contain_text("No reading")

    phone = visitors.stranger(phone=True)
    phone.goto(link)
    press(phone, "Connect the oximeter")
    press(phone, "Show my code")
    expect(phone.locator("#code")).to_have_text(re.compile(r"\w{4}-\w{4}"))
    code = phone.locator("#code").inner_text()
    phone.reload()
    expect(phone.locator("#code")).to_have_text(code)
    device = Device(patient_id, server.post("/api/v1/devices/pair", code=code, hardware_id="walk"))
    server.devices.append(device)
    expect(phone.locator("#progress")).to_contain_text("paired, but no reading is arriving yet")
    expect(phone.locator("#progress")).to_be_in_viewport()
    # Set back by as long as the fall and the recovery take, so that the walk need not wait for them.
    server.client.patch(f"/api/v1/patients/{patient_id}", json={"own_limits": {"recovery_seconds": 30}})
    t = device.send([97] * 5, now_ms() - 70_000)
    expect(
        phone.locator("#progress").get_by_text("It works. The ward is receiving your readings.")
    ).to_be_visible()
    press(phone, "See what the numbers mean")
    expect(phone.get_by_role("heading", name="Your oxygen is in range")).to_be_visible()
    expect(row).to_contain_text("In range")

    t = device.send([90] * 25, t)
    expect(row).to_contain_text("Urgent")
    expect(row).to_contain_text(NAME)
    expect(nurse).to_have_title("(1) Ward · Oxiward")
    expect(phone.get_by_role("heading", name="Your oxygen is too low")).to_be_visible()
    expect(phone.locator("#advice")).to_contain_text("Nobody at the ward has confirmed seeing this")

    row.get_by_role("button", name="Acknowledge").click()
    expect(row).to_contain_text("Seen by Simulated nurse")
    expect(nurse).to_have_title("Ward · Oxiward")
    expect(phone.locator("#advice")).to_contain_text("Someone at the ward has seen the alert")

    device.send([97] * 40, t)
    expect(row).to_contain_text("In range")
    expect(phone.get_by_role("heading", name="Your oxygen is in range")).to_be_visible()

    visitors.refusals_expected = True  # the phone's, once its link has ended
    nurse.goto(f"/patients/{patient_id}/timeline")
    nurse.get_by_text("More", exact=True).click()
    press(nurse, "Discharge")
    dialog(nurse).get_by_label("Outcome").select_option("recovered")
    press(dialog(nurse), "Discharge")
    expect(nurse.locator(".letter")).to_contain_text("Recovered")
    press(nurse, "Back to the patient")
    expect(nurse.locator("h1")).to_contain_text("Discharged")
    expect(phone.get_by_role("heading", name="Open your link again")).to_be_visible()
    expect(phone.get_by_text("555 0100")).to_be_visible()
    assert secret_of(link) not in server.log


class Watchers:
    """A well patient, on the ward list, on their page and on their phone."""

    def __init__(self, server, visitors):
        visitors.refusals_expected = True
        device = server.pair()
        device.send([97] * 5)
        server.wait_for_readings(device.patient_id, 5)
        self.ward = visitors.staff()
        self.ward.goto("/")
        self.record = self.ward.context.new_page()
        self.record.goto(f"/patients/{device.patient_id}/timeline")
        self.phone = visitors.at_home(device.patient_id)
        self.phone.goto("/home")
        self.value = self.ward.locator(f"[data-patient='{device.patient_id}'] .spo2 .value")
        self.expect_live()

    def expect_live(self):
        expect(self.phone.get_by_role("heading", name="Your oxygen is in range")).to_be_visible()
        expect(self.value).to_have_css("text-decoration-line", "none")
        expect(self.ward.locator("#banners")).to_be_empty()

    def expect_told(self, staff_read, patient_reads):
        deadline = now_ms() + BANNER_WITHIN_MS
        for page, words in ((self.ward, staff_read), (self.record, staff_read), (self.phone, patient_reads)):
            expect(page.locator("#banners")).to_contain_text(words, timeout=max(1, deadline - now_ms()))
        expect(self.value).to_have_css("text-decoration-line", "line-through")
        expect(self.ward).to_have_title(re.compile("^NOT LIVE"))
        expect(self.phone.get_by_role("heading", name="Your oxygen is in range")).to_be_hidden()


def test_open_pages_say_within_15_seconds_that_ingest_or_the_server_is_lost(server, visitors):
    watchers = Watchers(server, visitors)
    ingest = server.child("ingest")
    ingest.suspend()  # killed, it would be restarted at once
    try:
        watchers.expect_told("new alerts may not be raised", "not receiving readings")
    finally:
        ingest.resume()
    watchers.expect_live()

    # Frozen, it closes no connection: the pages have only its silence to go by.
    web = server.child("web")
    web.suspend()
    try:
        watchers.expect_told("The server cannot be reached", "cannot reach the ward")
        expect(watchers.phone.get_by_role("heading", name="These numbers are out of date")).to_be_visible()
    finally:
        web.resume()
    watchers.expect_live()
