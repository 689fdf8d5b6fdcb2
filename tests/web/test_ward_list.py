"""The ward list and the alert pages, as a nurse works them."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from oxiward_core.base.time_units import HOUR, rfc3339
from tests.support.browser import dialog, fill, press
from tests.support.server import eventually, now_ms

LONG = "Simulated Wolfeschlegelsteinhausenbergerdorff-Featherstonehaugh"
FONTS = {
    "sans": "",
    "serif": "body { font-family: 'DejaVu Serif' }",
    "monospace": "body { font-family: 'DejaVu Sans Mono' }",
    "narrow": "body { font-size-adjust: 0.45 }",
    "spaced out": "main * { letter-spacing: 0.12em; word-spacing: 0.16em }",
    "enlarged": ":root { font-size: 150% !important }",
}
WIDTHS = (360, 414, 641, 768, 1024, 1100, 1200, 1280, 1366, 1440, 1920)
FAULTS = Path(__file__).with_name("layout_faults.js").read_text()


def check(server, patient_id, **observation):
    server.post(f"/api/v1/patients/{patient_id}/observations", **observation)


def row_of(page, patient_id):
    page.goto("/")
    return page.locator(f"tr[data-patient='{patient_id}']")


def measure(page, root="main", widths=WIDTHS, fonts=FONTS):
    if not page.locator("#font").count():
        page.add_style_tag(content="/**/").evaluate("style => { style.id = 'font'; }")
    found = {}
    for width in widths:
        page.set_viewport_size({"width": width, "height": 850})
        if faults := page.evaluate(FAULTS, [fonts, root]):
            found[width] = faults
    return found


@pytest.fixture
def nurse(visitors):
    return visitors.staff(name="Simulated nurse")


def test_a_row_names_chest_pain_and_one_click_answers_all_that_it_shows(server, nurse):
    patient_id = server.enrol(monitoring="spot_checks")
    check(server, patient_id, pulse=30)
    check(server, patient_id, spo2=88, resp=30, symptoms=["chest_pain"])
    row = row_of(nurse, patient_id)
    expect(row.locator(".alert a")).to_have_text(["Low SpO₂", "Chest pain", "High NEWS2", "Low pulse"])
    row.get_by_role("button", name="Acknowledge").click()
    expect(row).to_contain_text("Seen by Simulated nurse")
    assert [alert["acknowledged_by"] for alert in server.alerts(patient_id)] == ["Simulated nurse"] * 4


def test_a_call_is_two_clicks_and_its_numbers_are_there_to_tap(server, nurse):
    patient_id = server.enrol(phone="+44 (0)7700 900123 ext. 2", carer_phone="07700 900456 / 07700 900457")
    check(server, patient_id, spo2=90)
    row = row_of(nurse, patient_id)
    numbers = "links => links.map(link => link.href)"
    assert row.locator(".phones a").evaluate_all(numbers) == ["tel:+447700900123", "tel:07700900456"]
    row.get_by_role("button", name="Record call").click()
    press(dialog(nurse), "No answer")
    expect(nurse.locator("#toast")).to_have_text("Recorded: No answer. Call back in 15 min.")
    expect(row).to_contain_text("Call back in 1")
    expect(row.get_by_role("button", name="Acknowledge")).to_have_count(0)

    press(row, "Low SpO₂")
    expect(nurse.locator("#summary")).to_contain_text("No answer")
    assert len(nurse.locator("#identity a[href^='tel:']").evaluate_all(numbers)) == 2
    press(nurse, "Reopen")
    expect(nurse.locator("#concerns")).to_contain_text("Unanswered")
    press(nurse, "Cancel call-back")
    eventually(lambda: not server.get(f"/api/v1/patients/{patient_id}")["call_backs"])


def test_whoever_is_asked_for_help_finds_a_summary(server, nurse):
    record = {"conditions": "COPD", "allergies": "Penicillin", "escalation_plan": "For hospital"}
    patient_id = server.enrol(monitoring="spot_checks", **record)
    doctor = server.post(
        "/api/v1/people", username="asked", name="Simulated doctor", role="clinician", ward_ids=None
    )
    check(server, patient_id, spo2=89, resp=17)
    nurse.goto(f"/alerts/{server.alerts(patient_id)[0]['id']}")
    press(nurse, "Escalate")
    for words in ("Simulated doctor (cannot be paged)", "The chain has no further step"):
        expect(dialog(nurse)).to_contain_text(words)
    dialog(nurse).locator("[name=person_id]").select_option(doctor["id"])
    fill(dialog(nurse), note="Should she go in?")
    press(dialog(nurse), "Escalate")
    for words in ("Low SpO₂", "Should she go in?", *record.values(), "89", "17"):
        expect(nurse.locator("#summary")).to_contain_text(words)
    expect(nurse.locator("#concerns")).to_contain_text("With Simulated doctor, unanswered")


def test_a_patient_on_spot_checks_shows_their_last_days(server, nurse):
    patient_id = server.enrol(monitoring="spot_checks")
    for hours, spo2 in ((140, 94), (96, 98), (80, 97), (30, 95), (10, 96)):
        check(server, patient_id, spo2=spo2, time=rfc3339(now_ms() - hours * HOUR))
    trend = row_of(nurse, patient_id).get_by_role("img", name="Lowest in the last 5 days: 95%")
    expect(trend).to_be_visible()
    assert trend.locator(".checks").get_attribute("d").count("M") == 4
    assert trend.locator("path").nth(1).get_attribute("d").count("M") == 2  # two days with no check are a gap
    check(server, patient_id, spo2=94)
    expect(nurse.get_by_role("img", name="Lowest in the last 5 days: 94%")).to_be_visible()


def test_nothing_is_cut_or_overlaps_from_360_to_1920_px_in_any_font(server, visitors):
    page = visitors.staff(name=LONG)
    numbers = dict.fromkeys(("phone", "carer_phone", "next_of_kin_phone"), "+44 (0)7700 900123 (evenings)")
    patient_id = server.enrol(
        LONG, on_oxygen=True, monitoring="spot_checks", record_number="1" * 30, conditions="W" * 80, **numbers
    )
    symptoms = ["chest_pain", "breathless_at_rest", "not_drinking"]
    taken = rfc3339(now_ms() - 25 * 60_000)
    check(
        server, patient_id, spo2=65, pulse=188, resp=30, consciousness="pain", symptoms=symptoms, time=taken
    )
    alert = f"/alerts/{server.alerts(patient_id)[0]['id']}"
    server.post(
        f"/api/v1/patients/{patient_id}/contacts", outcome="admitted_to_hospital", call_back_minutes=100
    )
    server.post(f"/api/v1{alert}/escalate", person_id=page.person_id, note="W" * 60)
    server.enrol(LONG + " " + "W" * 40)

    page.goto("/?search=Wolfeschlegel")
    for words in ("Acknowledge", "on O₂", "25 min ago", "Chest pain", "Call back in"):
        expect(page.locator("#ward tbody")).to_contain_text(words)
    assert measure(page) == {}
    faulty = {
        "clipped": "#ward .who { overflow: hidden; white-space: nowrap }",
        "heaped": ".value { margin: -2em }",
    }
    assert {fault.split(":")[0] for fault in measure(page, widths=[1280], fonts=faulty)[1280]} == set(faulty)
    page.get_by_role("button", name="Record call").first.click()
    assert measure(page, "#call", (360, 1024)) == {}
    for path in ("/?search=Wolfeschlegel&wall=true", f"/alerts?patient={patient_id}", alert):
        page.goto(path)
        assert measure(page, widths=WIDTHS[::2]) == {}, path
    page.get_by_text("Answer", exact=True).first.click()
    assert measure(page, ".menu[open]", (360, 1024)) == {}
