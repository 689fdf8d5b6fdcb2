"""Notifications, e-mail and duty, through the pages of a real server."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.browser import dialog, fill, press
from tests.support.mail import Inbox
from tests.support.push import Browser, PushService
from tests.support.server import eventually

# Chromium's own would ask Google's push service for a subscription.
PUSH_MANAGER = """subscription => {
  const held = () => localStorage.key_given && {
    endpoint: subscription.endpoint,
    options: { applicationServerKey: Uint8Array.from(JSON.parse(localStorage.key_given)) },
    toJSON: () => subscription,
    unsubscribe: async () => delete localStorage.key_given,
  };
  PushManager.prototype.getSubscription = async () => held() || null;
  PushManager.prototype.subscribe = async ({ applicationServerKey }) => {
    localStorage.key_given = JSON.stringify([...applicationServerKey]);
    return held();
  };
}"""
SHOWN = """async scope => {
  const shown = await (await navigator.serviceWorker.getRegistration(scope)).getNotifications();
  return shown.map(({ title, requireInteraction, data }) => [title, requireInteraction, data.url]);
}"""
# A browser opens a window only for a real tap.
TAP = """async () => {
  const [notification] = await registration.getNotifications();
  const opened = new Promise((resolve) => (clients.openWindow = resolve));
  const tap = new NotificationEvent("notificationclick", { notification });
  dispatchEvent(Object.assign(tap, { waitUntil() {} }));
  return opened;
}"""


@pytest.fixture
def service():
    with PushService() as service:
        yield service


class Phone(Browser):
    """A page with notifications turned on. What the push service gets is handed to its real worker."""

    def __init__(self, page, path, scope, service, server):
        super().__init__(service.origin)
        self.page, self.scope, self.service, self.site = page, scope, service, server.url
        self.server_key, self.handed_on = server.get("/api/v1/push/key")["public_key"], 0
        page.context.grant_permissions(["notifications"])
        page.context.add_init_script(f"({PUSH_MANAGER})({json.dumps(self.subscription)})")
        page.goto(path)
        press(page, "Turn on notifications")
        expect(page.get_by_role("button", name="Send a test")).to_be_visible()
        self.devtools, self.workers = page.context.new_cdp_session(page), {}
        self.devtools.on("ServiceWorker.workerRegistrationUpdated", self._note)
        self.devtools.send("ServiceWorker.enable")
        eventually(lambda: page.evaluate("true") and self.site + scope in self.workers)

    def _note(self, event):
        self.workers |= {each["scopeURL"]: each["registrationId"] for each in event["registrations"]}

    def hand_on(self, data=None):
        if data is None:
            data = json.dumps(eventually(lambda: self.service.pushes(self)[self.handed_on :])[0].json)
            self.handed_on += 1
        worker = self.workers[self.site + self.scope]
        self.devtools.send(
            "ServiceWorker.deliverPushMessage", {"origin": self.site, "registrationId": worker, "data": data}
        )

    def shown(self):
        return self.page.evaluate(SHOWN, self.scope)


def test_a_fall_shows_on_the_phones_of_nurse_and_patient_and_its_end_replaces_the_page(
    visitors, server, service
):
    device = server.pair()
    nurse = Phone(visitors.staff(phone=True), "/phone", "/static/js/", service, server)
    home = Phone(visitors.at_home(device.patient_id), "/home/notifications", "/home", service, server)
    device.publish({"v": 1, "spo2": [80] * 20, "pulse": [72] * 20})
    device.close()
    nurse.hand_on()
    home.hand_on()
    alert_id = server.alerts(device.patient_id)[0]["id"]
    assert eventually(nurse.shown) == [["Urgent: Low SpO2", True, f"/alerts/{alert_id}"]]
    ((title, stays, url),) = eventually(home.shown)
    assert (title.startswith("Low oxygen since"), stays, url) == (True, True, "/home")

    assert home.page.context.service_workers[0].evaluate(TAP) == f"{server.url}/home"

    server.client.post(f"/api/v1/alerts/{alert_id}/acknowledge")
    nurse.hand_on()
    eventually(lambda: [each[0] for each in nurse.shown()] == ["Acknowledged: Low SpO2"])
    assert nurse.page.context.service_workers[0].evaluate(TAP) == f"{server.url}/alerts/{alert_id}"
    nurse.hand_on("not JSON")
    eventually(lambda: "Oxiward" in [each[0] for each in nurse.shown()])

    press(nurse.page, "Go off duty")
    expect(nurse.page.locator("#duty")).to_contain_text("Off duty")
    press(nurse.page, "Send a test")
    expect(nurse.page.get_by_text("has taken the test")).to_be_visible()
    service.statuses[home] = 410
    press(home.page, "Send a test")
    expect(home.page.get_by_text("Notifications have stopped.")).to_be_visible()


def test_mail_is_set_up_by_the_forms_alone_and_carries_a_page_an_invitation_and_a_link(visitors, server):
    page, patient_id = visitors.staff("admin"), server.enrol()
    with Inbox() as inbox:

        def send_shown_link():
            link, before = dialog(page).locator(".secret").text_content(), len(inbox.messages)
            fill(dialog(page), to="someone@example.org")
            press(dialog(page), "Send")
            expect(dialog(page)).to_contain_text("Sent to someone@example.org")
            assert link in inbox.messages[before].get_content().splitlines()

        page.goto("/admin/gateways")
        form = page.locator("#mail")
        form.locator("[name=security]").select_option("none")
        fill(form, **{name: inbox.form[name] for name in ("host", "port", "sender")})
        press(form, "Save the mail server")
        expect(form.get_by_text("Set up", exact=True)).to_be_visible()

        page.goto("/admin/people")
        press(page, "Invite someone")
        fill(dialog(page), name="Simulated nurse", username="invited")
        press(dialog(page), "Make their invitation")
        expect(page.locator("#invitation")).to_be_visible()
        send_shown_link()
        page.goto(f"/patients/{patient_id}/home")
        press(page, "Make the link")
        dialog(page).get_by_text("Send it by e-mail or SMS").click()
        send_shown_link()

        page.goto("/admin/endpoints")
        press(page, "Add an endpoint")
        fill(dialog(page), url="nurse@example.org")
        press(dialog(page), "Add")
        expect(page.locator("#chain")).to_contain_text("nurse@example.org")
        server.post(f"/api/v1/patients/{patient_id}/observations", spo2=88)
        eventually(lambda: len(inbox.messages) == 3)
    assert (inbox.recipients[-1], inbox.messages[-1]["Subject"]) == ("nurse@example.org", "Urgent: Low SpO2")
