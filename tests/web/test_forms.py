"""The forms of the home, file and admin pages, each followed through to what the server then holds."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.api import PASSWORD
from tests.support.browser import dialog, fill, press
from tests.support.server import Receiver, eventually


@pytest.fixture
def admin(visitors):
    return visitors.staff("admin")


def choose(page, name, text):
    page.locator("[type=file]").set_input_files(
        {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    )


def test_a_spot_check_is_queried_before_it_is_sent_and_answered_with_advice(server, visitors):
    patient_id = server.enrol(monitoring="spot_checks")
    phone = visitors.at_home(patient_id)

    def send(**numbers):
        phone.goto("/home/check")
        fill(phone, **numbers)
        press(phone, "Send to the ward")

    def stored():
        return server.items(f"/api/v1/patients/{patient_id}/observations")

    send(spo2="9")
    expect(phone.locator(".problem")).to_contain_text("Oxygen: type a number from 40 to 100")
    expect(phone.locator(".problem")).to_be_in_viewport()
    expect(phone.locator("[name=spo2]")).to_be_in_viewport()
    visitors.refusals_expected = True
    phone.route("**/observations", lambda route: route.abort())
    fill(phone, spo2="88")
    press(phone, "Send to the ward")
    expect(phone.locator(".unsent")).to_contain_text("The ward may not have this")
    expect(phone.locator("#red-flag")).to_be_hidden()
    phone.get_by_label("Chest pain").check()
    expect(phone.locator("#red-flag")).to_contain_text("Call your emergency number now")
    phone.unroute("**/observations")
    eventually(lambda: phone.locator(".unsent").count() == 0)
    assert [check["spo2"] for check in stored()] == [88]

    send(spo2="72", pulse="97 %", temperature="100,4 °F")
    expect(dialog(phone)).to_contain_text("right way round")
    assert len(stored()) == 1
    press(phone, "It shows oxygen 97, pulse 72")
    press(phone, "Yes, send 38.0 °C")
    expect(phone.locator("#saved")).to_contain_text("oxygen 97%, pulse 72, temperature 38 °C")
    expect(phone.get_by_role("heading", name="Your last oxygen reading was in range")).to_be_visible()
    expect(phone.get_by_text("The next check is due")).to_be_visible()
    assert stored()[0]["note"] == "First typed as oxygen 72 and pulse 97, then swapped."

    send(spo2="82", pulse="97")
    press(phone, "It shows oxygen 82, pulse 97")
    expect(phone.locator("#advice")).to_contain_text("Call your emergency number now. Do not wait")
    still_open = server.items("/api/v1/alerts", patient_id=patient_id, open=True)
    assert [(alert["severity"], alert["value"]) for alert in still_open] == [("urgent", 82)]


def test_a_check_sent_before_the_scripts_have_loaded_is_not_lost(server, visitors):
    patient_id, slow = server.enrol(), []
    phone = visitors.at_home(patient_id)
    phone.route("**/forms.js", lambda request: slow.append(request), times=1)
    phone.goto("/home/check", wait_until="commit")
    fill(phone, spo2=90)
    press(phone, "Send to the ward")
    slow[0].continue_()
    expect(phone.locator("#saved")).to_contain_text("oxygen 90%")


def test_good_news_is_withdrawn_when_the_value_grows_old_before_the_server_says_so(server, visitors):
    device = server.pair()
    device.send([97] * 5)
    server.wait_for_readings(device.patient_id, 5)
    phone = visitors.at_home(device.patient_id)
    phone.goto("/home")
    expect(phone.get_by_role("heading", name="Your oxygen is in range")).to_be_visible()
    phone.route("**/home", lambda _: None)
    phone.locator("#oxygen .value").evaluate("value => value.dataset.until -= 120000")
    expect(phone.get_by_role("heading", name="These numbers are out of date")).to_be_visible()


def test_a_patient_pauses_shares_and_unpairs(server, visitors):
    device = server.pair()
    phone = visitors.at_home(device.patient_id)
    phone.goto("/home/pause")
    press(phone, "Pause")
    expect(phone.get_by_role("heading", name="Monitoring is paused")).to_be_visible()
    press(phone, "I am back: start again")
    expect(phone.get_by_role("heading", name="The ward cannot see your oxygen now")).to_be_visible()

    phone.goto("/home/carers")
    fill(phone, name="Simulated son")
    press(phone, "Make their link")
    expect(dialog(phone).get_by_role("img")).to_be_visible()
    link = phone.locator("#link").inner_text()
    press(phone, "Done")
    carer = visitors.stranger(phone=True)
    carer.goto(link)
    expect(carer.get_by_role("heading", name="The ward cannot see their oxygen now")).to_be_visible()
    visitors.refusals_expected = True
    press(phone, "Stop sharing")
    expect(phone.locator("#carers")).not_to_contain_text("Simulated son")
    carer.goto(link)
    expect(carer.get_by_text("This link was turned off")).to_be_visible()

    phone.goto("/home/oximeter")
    press(phone, "Unpair")
    expect(phone.get_by_role("heading", name="Connect your oximeter")).to_be_visible()
    assert server.get(f"/api/v1/devices/{device.id}")["ended_at"]


def test_a_file_is_questioned_previewed_imported_downloaded_and_undone(server, admin):
    patient_id = server.enrol(timezone="Asia/Tokyo")
    admin.goto(f"/patients/{patient_id}/files")
    rows = [f"03/04/2024 00:30:{second:02},96,70" for second in range(20)]
    choose(admin, "night.csv", "\n".join(["Time,SpO2,Pulse", *rows]))
    admin.locator("#questions select").select_option(label="Day first")
    expect(admin.locator("#understood")).to_contain_text("3 Apr 2024, 00:30:00 (Asia/Tokyo)")
    assert not server.readings(patient_id)
    press(admin, "Import for Simulated patient")
    expect(admin.locator("#imports")).to_contain_text("20 readings")
    assert server.readings(patient_id)[0]["time"] == "2024-04-02T15:30:00Z"

    fill(admin, **{"from": "2024-04-03", "to": "2024-04-03"})
    with admin.expect_download() as download:
        press(admin, "Readings CSV")
    assert len(download.value.path().read_text().splitlines()) == 21
    press(admin, "Undo")
    expect(admin.locator("#imports")).to_contain_text("Undone")
    assert not server.readings(patient_id)

    # The last file's answer is not taken for this one's.
    choose(admin, "next.csv", "\n".join(["Time,SpO2,Pulse", *rows]))
    expect(admin.locator("#questions select")).to_have_value("")

    admin.goto("/patients/import")
    choose(admin, "list.csv", "name,date of birth\nSimulated <i>A,1950-01-31\nSimulated B,never\n")
    expect(admin.locator("tr.faulty")).to_contain_text("Simulated B")
    expect(admin.locator("#save")).to_be_hidden()
    choose(admin, "list.csv", "name,date of birth\nSimulated <i>A,1950-01-31\nSimulated B,1960-01-31\n")
    press(admin, "Enrol 2 patients")
    expect(admin.get_by_role("link", name="Simulated <i>A")).to_be_visible()


def test_an_admin_sets_up_wards_people_tokens_and_preferences(server, admin):
    admin.goto("/admin/wards")
    press(admin, "Add a ward")
    fill(dialog(admin), name="East")
    press(admin, "Add")
    press(admin, "Change")
    fill(dialog(admin), phone="555 0100")
    press(dialog(admin), "Save")
    expect(admin.get_by_role("cell", name="555 0100")).to_be_visible()
    (ward,) = server.items("/api/v1/wards")

    press(admin, "Tokens")
    press(admin, "Make a token")
    fill(admin, name="Records system")
    admin.get_by_label("Every ward").uncheck()
    admin.get_by_label("East").check()
    press(admin, "Make it")
    expect(dialog(admin)).to_contain_text("oxw_")
    bearer = {"Authorization": f"Bearer {admin.locator('#token-text').inner_text()}"}
    assert server.client.get("/api/v1/me", headers=bearer).json()["ward_ids"] == [ward["id"]]
    press(admin, "Done")
    press(admin.get_by_role("row", name="Records system"), "Revoke")
    eventually(lambda: server.client.get("/api/v1/me", headers=bearer).status_code == 401)

    person = server.post("/api/v1/people", username="leaver", name="Simulated leaver")
    admin.goto(f"/admin/people/{person['id']}")
    admin.get_by_label("Every ward").check()
    press(admin, "Save")
    expect(admin.locator("#toast")).to_contain_text("Saved")
    press(admin, "Deactivate")
    expect(admin.get_by_role("button", name="Reactivate")).to_be_visible()
    assert {"active": False, "ward_ids": None}.items() <= server.get(f"/api/v1/people/{person['id']}").items()

    press(admin, "Preferences")
    fill(admin, emergency_advice="Ring 112.", warning_reminder_minutes=20)
    press(admin, "Save")
    eventually(lambda: server.get("/api/v1/preferences")["emergency_advice"] == "Ring 112.")
    assert server.get("/api/v1/preferences")["warning_reminder_minutes"] == 20

    admin.goto("/account")
    fill(admin, current_password=PASSWORD, new_password="another simulated passphrase")
    press(admin, "Change it")
    expect(admin.locator("#toast")).to_contain_text("Changed")


def test_an_admin_adds_tests_and_rotates_an_endpoint_and_calibrates_a_device(server, admin):
    with Receiver() as hook:
        admin.goto("/admin/endpoints")
        press(admin, "Add an endpoint")
        fill(admin, url=hook.url, name="Pager", step=1)
        press(admin, "Add")
        expect(dialog(admin)).to_contain_text("whsec_")
        press(admin, "Done")
        expect(admin.get_by_role("heading", name="Step 1")).to_be_visible()
        press(admin, "Pager")
        admin.wait_for_url("**/endpoints/*")  # the list has a button of the same name
        press(admin, "Send a test to Pager")
        expect(admin.locator("#test-result")).to_contain_text("was delivered")
        press(admin, "Send again")
        eventually(lambda: len(hook.calls) == 2)
    press(admin, "Send a test to Pager")
    expect(admin.locator("#test-result")).to_contain_text("The test failed")
    press(admin, "Rotate the secret")
    press(admin, "Rotate")
    expect(dialog(admin)).to_contain_text("whsec_")
    press(admin, "Done")
    press(admin, "Switch off")
    expect(admin.locator("h1")).to_contain_text("Off")

    device = server.pair()
    curve = {"kind": "line", "coefficients": [110, -25]}
    admin.goto(f"/devices/{device.id}/calibration")
    choose(admin, "calibration.json", json.dumps(curve | {"fit": {"pairs": 900}}))
    expect(admin.locator("#curve-preview")).to_contain_text("R 1 gives 85.0%")
    press(admin, "Save")
    eventually(lambda: server.get(f"/api/v1/devices/{device.id}")["calibration"] == curve)
    press(admin, "Use the device’s own")
    eventually(lambda: server.get(f"/api/v1/devices/{device.id}")["calibration"] is None)


def test_a_page_left_open_does_not_take_a_patient_off_oxygen(server, admin):
    path = f"/api/v1/patients/{server.enrol()}"
    admin.goto(path.removeprefix("/api/v1"))
    for count, oxygen in enumerate(("On oxygen", None), 1):
        press(admin, "Record observations")
        fill(admin, spo2="96")
        if oxygen:
            admin.get_by_label("Air or oxygen").select_option(label=oxygen)
        press(admin, "Save")
        eventually(lambda count=count: len(server.items(f"{path}/observations")) == count)
        expect(admin.locator("dialog[open]")).to_have_count(0)
    assert [each["on_oxygen"] for each in server.items(f"{path}/observations")] == [True, True]

    admin.goto(path.removeprefix("/api/v1") + "/settings")
    assert server.client.patch(path, json={"on_oxygen": False, "profile": "nhs_home"}).is_success
    fill(admin, phone="0100")
    with admin.expect_event("load"):
        press(admin, "Save details")
    assert server.get(path)["phone"] == "0100"
    assert (server.get(path)["on_oxygen"], server.get(path)["profile"]) == (False, "nhs_home")


def test_a_dialog_saves_again_while_the_page_is_still_being_refreshed(server, visitors, admin):
    visitors.refusals_expected = True  # the refresh that is held may time out
    path, held = f"/patients/{server.enrol()}", []
    admin.goto(path)
    admin.route(f"**{path}*", lambda route: held.append(route))
    for spo2 in (96, 88):
        press(admin, "Record observations")
        fill(admin, spo2=spo2)
        press(admin, "Save")
        expect(dialog(admin)).to_have_count(0)
    assert held
    assert sorted(each["spo2"] for each in server.items(f"/api/v1{path}/observations")) == [88, 96]


def test_a_slow_refresh_does_not_put_an_older_page_over_a_newer_one(server, admin):
    patient_id = server.enrol()
    admin.goto(f"/patients/{patient_id}")
    shown = admin.evaluate(
        """async (older) => {
          const script = document.querySelector("script[type=module][src*='/js/']");
          const { refresh } = await import(new URL("regions.js", script.src));
          const fetched = window.fetch;
          let arrive;
          window.fetch = () => new Promise((resolve) => (arrive = resolve));
          const slow = refresh();
          window.fetch = fetched;
          await new Promise((resolve) => setTimeout(resolve, 20));
          await refresh();
          arrive(new Response(older));
          await slow;
          return document.getElementById("identity").textContent;
        }""",
        admin.request.get(f"/patients/{patient_id}").text().replace("Simulated patient", "Out of date"),
    )
    assert "Simulated patient" in shown


def test_the_longest_sheet_for_home_prints_on_one_page(server, visitors):
    server.client.patch("/api/v1/preferences", json={"languages": ["en", "fr"]}).raise_for_status()
    patient_id = server.enrol(language="fr", profile="nhs_home", monitoring="spot_checks")
    page = visitors.staff()
    page.goto(f"/patients/{patient_id}/home")
    press(page, "Make the link")
    expect(page.locator(".sheet[lang=fr] .qr")).to_be_visible()
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) == 1
