"""The patient's phone as a reader, in Chromium with its Bluetooth emulation."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, dialog, press
from tests.support.server import Receiver, eventually
from tests.support.web_bluetooth import FLAGS, Oximeter

NOTE_WAKE_LOCKS = """
  navigator.wakeLock.request = async () => (window.awake = { release() { this.released = true; } });
"""


@pytest.fixture
def browser():
    with chromium(*FLAGS) as browser:
        yield browser


def at_home(visitors, patient_id):
    """A phone whose clock can be moved on, so that a second of the oximeter's takes none of ours."""
    phone = visitors.at_home(patient_id)
    phone.clock.install()
    phone.add_init_script(NOTE_WAKE_LOCKS)
    return phone


def until(phone, check):
    """The emulation answers only while Playwright is being called."""
    return eventually(lambda: phone.wait_for_timeout(1) or check())


def wear(oximeter, values):
    for spo2 in values:
        oximeter.page.clock.fast_forward(1000)
        oximeter.send(spo2)


def wear_until(oximeter, spo2, shown):
    """At the oximeter's own pace."""
    eventually(lambda: oximeter.send(spo2) or oximeter.page.wait_for_timeout(500) or shown.is_visible())


def says(phone, words):
    return phone.locator("#bluetooth").get_by_text(words).filter(visible=True)


def kept_on(phone):
    return phone.evaluate("async () => (await indexedDB.databases()).map(({ name }) => name)")


def test_from_the_link_to_live_values_and_through_a_fall_to_a_webhook(server, visitors):
    patient_id = server.enrol()
    link = server.post(f"/api/v1/patients/{patient_id}/links", role="patient")
    phone = visitors.stranger(phone=True)
    phone.add_init_script(NOTE_WAKE_LOCKS)
    oximeter = Oximeter(phone, "viatom")
    with Receiver() as hook:
        server.add_webhook(hook)
        phone.goto(link["url"])
        press(phone, "Connect the oximeter")
        press(phone, "Connect by Bluetooth")
        wear_until(oximeter, 97, says(phone, "It works."))
        expect(phone.locator("#bluetooth-oxygen")).to_have_text("97")
        assert phone.evaluate("!awake.released")
        until(phone, lambda: oximeter.written.count(oximeter.protocol.answers) > 1)

        press(phone, "History")
        press(dialog(phone), "Keep reading")
        oximeter.switch_off()
        expect(says(phone, "The oximeter is off or too far away")).to_be_visible()
        expect(phone.locator("#bluetooth-oxygen")).to_have_text("\N{EN DASH}")
        until(phone, lambda: server.get(f"/api/v1/patients/{patient_id}")["device"]["reason"] == "no_link")
        oximeter.switch_on()

        wear_until(oximeter, 80, phone.get_by_role("heading", name="Your oxygen is very low"))
        until(
            phone, lambda: hook.of("alert.opened", patient_id=patient_id, kind="spo2_low", severity="urgent")
        )
        expect(says(phone, "It works.")).to_be_hidden()
        expect(says(phone, "Viatom O2Ring or Checkme O2 (O2Ring 0001), read by a phone.")).to_be_visible()

        visitors.refusals_expected = True
        assert "oxiward-oximeter" in kept_on(phone)
        with phone.expect_navigation():
            server.client.delete(f"/api/v1/patients/{patient_id}/links/{link['id']}").raise_for_status()
        until(phone, lambda: "oxiward-oximeter" not in kept_on(phone))


def test_a_minute_offline_loses_nothing_though_the_page_is_reloaded(server, visitors):
    patient_id, values = server.enrol(), [95, 96, 97, 98] * 10 + [90, 91] * 10
    phone, visitors.refusals_expected = at_home(visitors, patient_id), True
    oximeter = Oximeter(phone, "creative_pod")
    oximeter.outlast_a_reload()
    phone.goto("/home/oximeter")
    press(phone, "Connect by Bluetooth")
    wear_until(oximeter, 99, says(phone, "It works."))
    assert oximeter.written == [oximeter.protocol.starts_on]
    phone.context.set_offline(True)
    phone.context.route("**/devices/packets", lambda route: route.abort())
    phone.clock.pause_at(phone.evaluate("Date.now()") / 1000 + 5)
    wear(oximeter, values)
    expect(says(phone, "Nobody is seeing these readings")).to_be_visible()
    expect(says(phone, "It works.")).to_be_hidden()
    expect(phone.locator("#bluetooth-oxygen")).to_have_text("\N{EN DASH}")

    phone.clock.resume()
    phone.context.set_offline(False)
    phone.reload()
    expect(says(phone, "This phone is not reading the oximeter.")).to_be_visible()
    expect(says(phone, "Some readings have not reached the ward")).to_be_visible()
    phone.context.unroute("**/devices/packets")
    expect(says(phone, "Some readings have not reached the ward")).to_be_hidden()
    stored = [each["raw_spo2"] for each in server.readings(patient_id)]
    assert [spo2 for spo2 in stored if spo2 != 99] == values
    assert [alert["kind"] for alert in server.alerts(patient_id)] == ["spo2_low"]

    press(phone, "Connect by Bluetooth")
    wear_until(oximeter, 99, phone.locator("#bluetooth-oxygen").get_by_text("99"))
    assert len(server.items("/api/v1/devices", patient_id=patient_id)) == 1


def test_a_working_device_is_replaced_only_when_asked_and_unpairing_ends_the_reading(server, visitors):
    device = server.pair()
    device.send([97] * 5)
    server.wait_for_readings(device.patient_id, 5)
    phone = at_home(visitors, device.patient_id)
    oximeter = Oximeter(phone, "berrymed")
    phone.goto("/home/oximeter")
    press(phone, "Connect by Bluetooth")
    press(dialog(phone), "Keep the other one")
    assert server.get(f"/api/v1/devices/{device.id}")["ended_at"] is None
    press(phone, "Connect by Bluetooth")
    press(dialog(phone), "Use this phone")
    wear_until(oximeter, 96, says(phone, "It works."))
    (own,) = server.items("/api/v1/devices", patient_id=device.patient_id, active=True)
    assert own["report"]["reader"] == "phone"

    press(phone, "Start bedside mode")
    visitors.refusals_expected = True
    server.client.delete(f"/api/v1/devices/{own['id']}").raise_for_status()
    oximeter.switch_off()
    expect(says(phone, "The ward no longer takes readings from this phone")).to_be_visible()
    expect(phone.locator("#bedside")).to_be_visible()
    assert server.items("/api/v1/devices", patient_id=device.patient_id, active=True) == []


def test_a_spot_check_is_sent_once_it_has_settled_and_the_finger_can_come_out(server, visitors):
    patient_id = server.enrol(monitoring="spot_checks")
    phone = at_home(visitors, patient_id)
    oximeter = Oximeter(phone, "standard")
    phone.goto("/home/oximeter")
    press(phone, "Connect by Bluetooth")
    wear(oximeter, [94, 100] + [97] * 7)
    wear_until(oximeter, 97, says(phone, "The ward has this check."))
    oximeter.switch_off()
    phone.clock.fast_forward(61_000)
    until(phone, lambda: phone.evaluate("awake.released"))
    press(phone, "Now")
    expect(phone.get_by_role("heading", name="Your last oxygen reading was in range")).to_be_visible()
    assert [(each["spo2"], each["spot"]) for each in server.readings(patient_id)] == [(97, True)]
    assert server.alerts(patient_id) == []


def test_a_browser_without_bluetooth_says_so_and_offers_typing(server, visitors):
    phone = visitors.at_home(server.enrol())
    phone.add_init_script("delete Navigator.prototype.bluetooth")
    phone.goto("/home/oximeter")
    expect(says(phone, "This browser cannot use Bluetooth")).to_be_visible()
    expect(says(phone, "Connect by Bluetooth")).to_be_hidden()
    press(phone, "Type in a reading")
    phone.wait_for_url("**/home/check")
