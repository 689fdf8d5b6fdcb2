"""A nurse's whole shift, by the pages alone. The server's clock is moved over the wait for a call-back."""

from datetime import UTC, datetime
from urllib.parse import urlsplit

import httpx
import pytest
from playwright.sync_api import expect

from tests.support.browser import dialog, fill, press
from tests.support.push import PushService
from tests.support.server import Receiver, Server, eventually

FELL = "I fell in the bathroom and my tablets have run out"
REPLY = "A nurse will bring your tablets this afternoon."
RETRY_S = 15 * 60


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("shift")).give_own_clock() as server:
        yield server


def phone_of(page, pushes):
    """Subscribes whoever is signed in on the page, as their browser would."""
    cookies = {cookie["name"]: cookie["value"] for cookie in page.context.cookies()}
    token = page.locator("meta[name=csrf-token]").get_attribute("content")
    origin = "{0.scheme}://{0.netloc}".format(urlsplit(page.url))
    with httpx.Client(
        base_url=origin, cookies=cookies, headers={"X-CSRF-Token": token}, trust_env=False
    ) as them:
        return pushes.subscribe(them)


def row(page, patient_id):
    return page.locator(f"tr[data-patient='{patient_id}']")


def go(page, section):
    press(page.get_by_role("navigation", name="Main"), section)


def ring(page, patient_id, outcome):
    row(page, patient_id).locator("button.call").click()
    press(dialog(page), outcome)
    expect(page.locator("#toast")).to_contain_text(f"Recorded: {outcome}")


def test_a_nurse_walks_a_shift(server, visitors):
    midday = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"  # so that the round's day cannot end during the test
    usual = {"timezone": midday, "monitoring": "spot_checks", "spot_check_times": ["08:00", "20:00"]}
    ill = server.enrol("Simulated Ill", phone="07700 900001", **usual)
    writer, well = server.enrol("Simulated Writer", **usual), server.enrol("Simulated Well", **usual)
    server.post(f"/api/v1/patients/{well}/observations", spo2=98, pulse=66)
    server.post(f"/api/v1/patients/{ill}/notes", text="Drowsy at breakfast")
    nurse, doctor = (
        visitors.staff(name="Simulated nurse"),
        visitors.staff(name="Simulated doctor", phone=True),
    )
    home = visitors.at_home(writer)
    # Far down the chain, so that only being named can page the doctor.
    assert server.client.patch(f"/api/v1/people/{doctor.person_id}/duty", json={"step": 50}).is_success

    with Receiver() as pager, PushService() as pushes:
        server.add_webhook(pager)
        doctor.goto("/account")
        home.goto("/home/check")
        doctors_phone, home_phone = phone_of(doctor, pushes), phone_of(home, pushes)
        fill(home, spo2=96, note=FELL)
        press(home, "Send to the ward")
        home.wait_for_url(lambda url: "/check" not in url)
        server.post(f"/api/v1/patients/{ill}/observations", spo2=90, pulse=104)

        # Take over.
        nurse.goto("/")
        go(nurse, "Handover")
        expect(nurse.locator("tr[data-patient]").first).to_contain_text("Simulated Ill")
        expect(row(nurse, ill)).to_contain_text("Drowsy at breakfast")
        expect(row(nurse, ill)).to_contain_text("Answer the alert: Low SpO₂")

        # Ring the urgent patient, and get no answer.
        go(nurse, "Ward")
        expect(row(nurse, ill).locator("a[href='tel:07700900001']")).to_be_visible()
        ring(nurse, ill, "No answer")
        expect(row(nurse, ill)).to_contain_text("Call back")
        expect(row(nurse, ill)).not_to_contain_text("Call-back due")

        # The call-back returns, to the open list and to the pager.
        server.step_clock(RETRY_S + 1)
        expect(row(nurse, ill)).to_contain_text("Call-back due")
        eventually(lambda: any(call.json["data"].get("kind") == "call_back" for call in pager.calls))
        assert pushes.pushes(doctors_phone) == []

        # Escalate. The doctor is paged, and the page leads to the summary.
        press(row(nurse, ill), "Low SpO₂")
        press(nurse, "Escalate")
        dialog(nurse).locator("[name=person_id]").select_option(doctor.person_id)
        fill(dialog(nurse), note="90% and not answering")
        press(dialog(nurse), "Escalate")
        paged = eventually(lambda: pushes.pushes(doctors_phone))[0]
        assert paged.headers["urgency"] == "high"
        doctor.goto(urlsplit(paged.json["url"]).path)
        expect(doctor.locator("#summary")).to_contain_text("90% and not answering")
        doctor.get_by_role("button", name="Acknowledge").first.click()
        expect(doctor.locator("#toast")).to_contain_text("Acknowledged")
        visitors.dismiss(doctor.context)

        # Answer the message. The patient's phone is told, and shows the reply.
        go(nurse, "Ward")
        expect(row(nurse, writer)).to_contain_text(FELL)
        press(row(nurse, writer), "Unread message")
        fill(nurse.locator("#write"), text=REPLY)
        press(nurse.locator("#write"), "Send")
        expect(nurse.locator("#thread")).to_contain_text("Read by Simulated nurse")
        expect(nurse.locator("#write textarea")).to_have_value("")
        eventually(lambda: "A message from the ward" in pushes.titles(home_phone))
        press(home, "Read the ward\N{RIGHT SINGLE QUOTATION MARK}s new message")
        expect(home.locator("#latest")).to_contain_text(REPLY)
        expect(nurse.locator("#thread")).to_contain_text("Opened by Simulated Writer")

    # Finish the round.
    go(nurse, "Round")
    for patient_id in (ill, writer, well):
        press(row(nurse, patient_id), "Done")
        expect(row(nurse, patient_id)).to_contain_text("Welcomed")
        ring(nurse, patient_id, "Spoke")
        expect(row(nurse, patient_id)).to_contain_text("Called")
    expect(nurse.locator("#round")).to_contain_text("The round is done.")

    # Discharge.
    press(row(nurse, well), "Simulated Well")
    nurse.locator("#patient-actions summary").click()
    press(nurse, "Discharge")
    dialog(nurse).locator("[name=outcome]").select_option("recovered")
    press(dialog(nurse), "Discharge")
    expect(nurse.locator("main")).to_contain_text("Discharge letter")

    # Hand over.
    go(nurse, "Handover")
    expect(nurse.locator(".gone")).to_contain_text("Simulated Well")
    nurse.emulate_media(media="print")
    expect(nurse.locator(".made")).to_contain_text("for Simulated nurse")
    expect(nurse.get_by_text("Paper does not update")).to_be_visible()
    for said in ("Low SpO₂ (urgent)", "No answer", "Escalated: 90% and not answering", "Spoke"):
        expect(row(nurse, ill)).to_contain_text(said)
    expect(row(nurse, writer)).to_contain_text(REPLY)
    expect(nurse.locator(".tasks li")).to_have_count(0)


OVERRUNS = """() => [...document.querySelectorAll("html, main tbody :is(th, td, li), .thread li")]
  .filter((each) => each.scrollWidth > each.clientWidth + 1)
  .map((each) => `${each.tagName}.${each.className}: ${each.textContent.trim().slice(0, 40)}`)"""


def test_nothing_overruns_at_any_width_with_long_names(server, visitors):
    long = "Simulated Wolfeschlegelsteinhausenbergerdorff-" + "W" * 60
    ward_id = server.post("/api/v1/wards", name=long)["id"]
    numbers = {"phone": "+44 (0) 7700 900001", "carer_phone": "+44 (0) 7700 900002"}
    patient_id = server.enrol(long, ward_id=ward_id, record_number=long, allergies=long, **numbers)
    path = f"/api/v1/patients/{patient_id}"
    server.post(f"{path}/contacts", outcome="left_message", note=long, call_back_minutes=60)
    server.post(f"{path}/observations", spo2=88, pulse=140, symptoms=["breathless_at_rest", "not_drinking"])
    server.post(f"{path}/messages", text=long)
    page = visitors.staff(name=long)
    for address in ("/round", "/handover", f"/patients/{patient_id}/messages"):
        page.goto(address)
        for width in (360, 641, 800, 961, 1089, 1366, 1920):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(OVERRUNS) == [], (address, width)


def test_a_message_that_comes_while_a_reply_is_typed_stays_unread(server, visitors):
    patient_id = server.enrol()
    home, nurse = visitors.at_home(patient_id), visitors.staff()
    home.goto("/home/messages")
    nurse.goto(f"/patients/{patient_id}/messages")

    def write(text):
        fill(home, text=text)
        press(home, "Send the message")
        expect(home.locator("#latest")).to_contain_text(text)
        expect(nurse.locator("#unread")).to_contain_text(text)

    write("May I have a bath?")
    fill(nurse.locator("#write"), text="Yes, with help.")
    write(FELL)
    press(nurse.locator("#write"), "Send")
    expect(nurse.locator("#thread")).to_contain_text("May I have a bath?")
    assert server.get(f"/api/v1/patients/{patient_id}")["oldest_unread_message"]["text"] == FELL
    press(nurse, "Mark as read")
    expect(home.locator("#latest")).to_contain_text("The ward has read this.")
