"""Enrolling someone who may be known already, and discharging them while they are ill."""

from playwright.sync_api import expect

from tests.support.browser import dialog, fill, press


def test_a_nurse_is_warned_of_a_duplicate_and_of_an_urgent_alert_at_discharge(server, visitors):
    server.enrol("Simulated Wiśniewska", birth_date="1948-03-14")
    page = visitors.staff()
    page.goto("/patients/new")
    fill(
        page,
        address="1 Simulated Road",
        language="polski",
        birth_date="1948-03-14",
        name="simulated wisniewska",
    )
    page.keyboard.press("Enter")
    expect(page.locator("#duplicates")).to_be_focused()
    expect(page.locator("#duplicates")).to_contain_text("has the same name and date of birth")
    assert len(server.items("/api/v1/patients")) == 1
    press(page, "This is someone else")
    expect(page.locator("#ambulance summary")).to_contain_text("Speaks Polish")
    path = page.url.removeprefix(server.url)

    page.get_by_text("More", exact=True).click()
    press(page, "Discharge")
    dialog(page).get_by_label("Outcome").select_option("admitted_to_hospital")
    reason = dialog(page).locator("[name=reason]")
    expect(reason).to_be_hidden()
    server.post(f"/api/v1{path}/observations", spo2=85)
    expect(dialog(page)).to_contain_text("Still open: Low SpO₂ (urgent)")
    visitors.refusals_expected = True
    press(dialog(page), "Discharge")
    expect(dialog(page).get_by_role("alert")).to_contain_text("Give a reason")

    other = page.context.new_page()
    other.goto(path)
    expect(other.get_by_text("1 Simulated Road")).to_be_visible()
    page.bring_to_front()
    reason.fill("The crew has taken over")
    press(dialog(page), "Discharge")
    expect(page.locator("#left-open")).to_contain_text("The crew has taken over")
    expect(page.locator(".letter")).to_contain_text("Admitted to hospital")
