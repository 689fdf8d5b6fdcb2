"""The ward list and a patient's page, driven as a clinician would."""

import re

from playwright.sync_api import expect

from tests.support.browser import COUNT_TONES, DESK, PHONE, dialog, fill, press
from tests.support.server import eventually, now_ms


def type_in(server, patient_id, **observation):
    server.post(f"/api/v1/patients/{patient_id}/observations", **observation)


def ward_of(server, visitors, word, count):
    """A list that shows these patients alone, all well."""
    ids = [server.enrol(f"Simulated {word} {number}", monitoring="spot_checks") for number in range(count)]
    for each in ids:
        type_in(server, each, spo2=97)
    page = visitors.staff()
    page.add_init_script(COUNT_TONES)
    page.goto(f"/?search={word}")
    return page, ids


def order(page):
    return page.locator("#ward tbody tr").evaluate_all("rows => rows.map(row => row.dataset.patient)")


def test_the_row_under_the_pointer_keeps_its_place_while_others_sort(server, visitors):
    page, (first, pointed, last) = ward_of(server, visitors, "pointer", 3)
    page.locator(f"[data-patient='{pointed}'] .pulse").hover()
    type_in(server, last, spo2=88)
    eventually(lambda: order(page) == [last, pointed, first])
    page.mouse.move(5, 5)
    eventually(lambda: order(page) == [last, first, pointed])


def test_a_name_is_read_whole_at_every_common_width(server, visitors):
    page, _ = ward_of(server, visitors, "Wainwright", 1)
    name = page.locator("#ward tbody .who").first
    for width in (390, 768, 1024, 1152, 1280, 1366, 1440, 1920):
        page.set_viewport_size({"width": width, "height": 800})
        assert name.evaluate("cell => cell.scrollWidth <= cell.clientWidth"), width
        assert name.bounding_box()["width"] > 170, width


def test_an_urgent_alert_sounds_notifies_and_is_acknowledged_by_keyboard(server, visitors):
    page, (_, ill) = ward_of(server, visitors, "keyboard", 2)
    page.locator(".top summary").click()
    page.get_by_label("Browser notifications").check()
    page.get_by_label("Sound for urgent alerts").check()
    page.locator("footer").click()
    tones = page.evaluate("tones")
    type_in(server, ill, spo2=88)
    eventually(lambda: page.evaluate("notices") == ["Urgent alert on the ward"])
    eventually(lambda: page.evaluate("tones") > tones)
    expect(page).to_have_title(re.compile(r"^\(\d+\) Ward"))
    eventually(lambda: order(page)[0] == ill)
    for key in "jjka":
        page.keyboard.press(key)
    eventually(lambda: server.alerts(ill)[0]["acknowledged_at"])
    expect(page.locator("#ward tbody tr").first).to_contain_text("Seen by")

    page.keyboard.press("/")
    page.keyboard.press("End")
    page.keyboard.type(" 0")
    expect(page.locator("#ward tbody tr")).to_have_count(1)


def test_deactivating_someone_ends_their_open_list_even_on_a_wall_display(server, visitors):
    page, _ = ward_of(server, visitors, "wall", 1)
    press(page, "Wall display")
    press(page, "Keep this screen signed in")
    expect(page.get_by_role("link", name="Leave wall display")).to_be_visible()
    expect(page.locator("#ward tbody tr")).to_have_count(1)
    visitors.refusals_expected = True
    assert server.client.patch(f"/api/v1/people/{page.person_id}", json={"active": False}).is_success
    expect(page.locator("#ward")).to_have_count(0)
    press(page, "Sign in again")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def save(page, opener, submit, **fields):
    press(page, opener)
    fill(dialog(page), **fields)
    press(dialog(page), submit)
    expect(dialog(page)).to_have_count(0)


FONTS = {
    "sans": "",
    "serif": "body { font-family: 'DejaVu Serif' }",
    "monospace": "body { font-family: 'DejaVu Sans Mono' }",
    "narrow": "body { font-size-adjust: 0.45 }",
    "spaced out": "#ward * { letter-spacing: 0.12em; word-spacing: 0.16em }",
    "enlarged": ":root { font-size: 150% !important }",
}
# Whatever is wider than its box, or reaches out of its cell or its row.
SPILLING = """() => {
  const outside = (each, box) => {
    const [inner, outer] = [each.getBoundingClientRect(), box.getBoundingClientRect()];
    return inner.width && (inner.left < outer.left - 1 || inner.right > outer.right + 1);
  };
  const heads = document.querySelector("#ward thead").offsetWidth > 1 ? "#ward thead :is(tr, th)," : "";
  return [...document.querySelectorAll(`${heads} #filters, #ward, #ward tbody *:not(svg *)`)]
    .filter((each) => each.scrollWidth > each.clientWidth
      || outside(each, each.parentElement.closest("td, th, tr, main")))
    .map((each) => `${each.tagName}.${each.className}: ${each.textContent.trim().slice(0, 30)}`);
}"""


def test_no_number_on_the_list_is_cut_short_at_any_width(server, visitors):
    page, (patient_id,) = ward_of(server, visitors, "Widest", 1)
    type_in(server, patient_id, spo2=100, pulse=188, resp=30, temperature=40, consciousness="pain")
    first = server.get(f"/api/v1/patients/{patient_id}")["alerts"][0]
    server.post(f"/api/v1/alerts/{first['id']}/acknowledge")  # so that the button names the next
    silent = server.pair(server.enrol("Widest " + "W" * 40, on_oxygen=True, record_number="0" * 30))
    silent.send([100] * 5, now_ms() - 119 * 60_000)
    server.wait_for_readings(silent.patient_id, 5)
    for wall in ("false", "true"):
        page.goto(f"/?search=Widest&wall={wall}")
        for words in ("188", "on O₂", "min ago", "Acknowledge"):
            expect(page.locator("#ward tbody")).to_contain_text(words)
        style = page.add_style_tag(content="/**/")
        for width in (320, PHONE["width"], 641, 768, 1000, 1030, 1130, 1250, DESK["width"], 1440, 1920):
            page.set_viewport_size({"width": width, "height": 850})
            for font, css in FONTS.items():
                style.evaluate("(style, css) => { style.textContent = css; }", css)
                assert not page.evaluate(SPILLING), (wall, width, font)


def test_a_patient_is_looked_after_from_their_page(server, visitors):
    patient_id = server.enrol(monitoring="spot_checks")
    page = visitors.staff(name="Simulated doctor")
    page.goto(f"/patients/{patient_id}/observations")
    concerns = page.locator("#concerns")
    save(page, "Record observations", "Save", spo2="90 %", temperature="38,4")
    expect(page.locator("#observations")).to_contain_text("38.4")
    save(page, "Snooze", "Snooze")
    expect(concerns).to_contain_text("quiet until")
    save(page, "Assign", "Assign")
    expect(concerns).to_contain_text("With Simulated doctor")
    save(page, "With a note", "Acknowledge", note="Rang them")
    assert server.alerts(patient_id)[0]["acknowledged_by"] == "Simulated doctor"
    save(page, "Strike out", "Strike out", reason="Wrong patient")
    expect(concerns).not_to_contain_text("Low SpO₂")

    type_in(server, patient_id, symptoms=["chest_pain"])
    expect(page.locator("#discharge")).to_contain_text(re.compile(r"Still open: .*\(urgent\)"))
    save(page, "Close", "Close the alert", note="Seen at home")
    page.get_by_text("More", exact=True).click()
    save(page, "Pause monitoring", "Pause")
    press(page, "Resume now")
    expect(concerns).to_have_text(
        "No check has come yet. The patient needs a link to send one. Hand over a link"
    )
    page.get_by_text("More", exact=True).click()
    save(page, "Record a review", "Save", note="Doing well")

    press(page, "Limits and details")
    visitors.refusals_expected = True
    page.get_by_label("Warning below").fill("90")
    press(page, "Save limits")
    expect(page.locator(".problem")).to_contain_text("“Urgent below, %” (92) cannot be above “Warning below")
    page.get_by_label("Warning below").fill("95")
    press(page, "Save limits")
    expect(page.locator("#vitals")).to_contain_text("limit 95")
    press(page, "Timeline")
    for words in ("Rang them", "Wrong patient", "Seen at home", "Doing well"):
        expect(page.locator("#timeline")).to_contain_text(words)


def test_the_keyboard_keeps_its_place_and_is_never_moved_to_another_alerts_button(server, visitors):
    patient_id = server.enrol(monitoring="spot_checks")
    page = visitors.staff()
    page.goto(f"/patients/{patient_id}")
    expect(page.locator("#concerns")).to_contain_text("Hand over a link")
    type_in(server, patient_id, spo2=93)
    menu, focused = page.locator("#patient-actions .menu"), page.locator(":focus")
    menu.locator("summary").press("Enter")
    page.keyboard.press("Escape")
    expect(menu).not_to_have_attribute("open", "")
    for key in ("Enter", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(dialog(page)).to_contain_text("Pause")
    page.keyboard.press("Escape")
    expect(focused).to_have_text("More")

    page.get_by_role("button", name="Acknowledge Low").focus()
    type_in(server, patient_id, symptoms=["chest_pain"])
    expect(page.locator("#concerns .concern.urgent").first).to_be_visible()
    expect(focused).to_have_id("concerns")


def test_the_summary_of_a_long_stay_prints_whole_and_the_sheet_for_home_on_one_page(server, visitors):
    patient_id = server.enrol("Simulated patient with quite a long name", notes="A long note. " * 300)
    path = f"/api/v1/patients/{patient_id}"
    rows = [f"{(now_ms() - hour * 3_600_000) // 1000},96,70" for hour in range(16 * 24, 0, -1)]
    assert server.client.post(
        f"{path}/imports", files={"file": "\n".join(["time,spo2,pulse", *rows])}
    ).is_success
    for _ in range(4):
        server.post(f"{path}/notes", text="A long note.\n" * 300)
        type_in(
            server, patient_id, spo2=90, pulse=140, symptoms=["chest_pain", "cough"], note="Long.\n" * 600
        )
    page = visitors.staff()
    page.goto(f"/patients/{patient_id}/summary")
    expect(page.locator(".stay-chart")).to_have_count(2)
    expect(page.get_by_role("region", name="Day by day").locator("tbody tr")).to_have_count(17)
    expect(page.get_by_role("region", name="Observations").locator("tbody tr")).to_have_count(4)
    expect(page.locator("main")).not_to_contain_text(re.compile("A long note|Long[.]"))
    assert printed_pages(page) <= 2

    page.goto(f"/patients/{patient_id}/home")
    press(page, "Make the link")
    expect(dialog(page).get_by_role("img")).to_be_visible()
    assert printed_pages(page) == 1
    page.emulate_media(media="print")
    expect(page.locator("#vitals")).to_be_hidden()
    expect(dialog(page)).to_contain_text("Below 92%")


def printed_pages(page):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))
