"""What the routes for phones, e-mail and SMS refuse, and whose they are to touch."""

import pytest

from oxiward_core.errors import Invalid
from oxiward_core.notify import recipients, subscriptions
from tests.support.api import Api
from tests.support.push import Browser, encoded
from tests.support.route_rules.phones import MAIL
from tests.support.ward import ok

OWN = "/api/v1/push/subscriptions"
ORIGIN = "http://127.0.0.1:9"  # no notifier runs here

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def api(database, clock):
    return Api(database, clock, webhook_allow="127.0.0.1")


def subscribe(client, browser=None):
    return ok(client.post(OWN, json=(browser or Browser(ORIGIN)).subscription))["id"]


@on_sqlite
def test_a_subscription_that_cannot_serve_is_refused_with_its_cause(api):
    sound, client = Browser(ORIGIN).subscription, api.patient(api.enrol())
    for change, cause in [
        ({"endpoint": "http://127.0.0.2/push"}, "not a public address"),
        ({"endpoint": "nurse@example.org"}, "must start with https://"),
        ({"endpoint": "http://user:word@127.0.0.1:9/"}, "no user name"),
        ({"keys": sound["keys"] | {"p256dh": encoded(b"\x04" + bytes(64))}}, "P-256"),
        ({"keys": sound["keys"] | {"auth": "c2hvcnQ"}}, "16 bytes"),
        ({"keys": sound["keys"] | {"auth": "é" * 22}}, "base64url"),
        ({"keys": None}, "keys"),
    ]:
        refused = client.post(OWN, json=sound | change)
        assert (refused.status_code, cause in refused.text) == (422, True), refused.text
    assert ok(client.get(OWN))["items"] == []


@on_sqlite
def test_subscribing_again_adds_nothing_and_phones_and_tests_have_limits(api):
    patient_id, browser = api.enrol(), Browser(ORIGIN)
    subscribe(api.patient(patient_id), browser)
    client = api.patient(patient_id)
    first = subscribe(client, browser)
    assert subscribe(client, browser) == first
    listed = api.admin.get(f"/api/v1/patients/{patient_id}/phones")
    assert [each["id"] for each in listed.json()["items"] if not each["ended_at"]] == [first]
    assert browser.path not in listed.text
    more = [client.post(OWN, json=Browser(ORIGIN).subscription) for _ in range(subscriptions.MAX_EACH)]
    tests = [client.post(f"{OWN}/{first}/test") for _ in range(subscriptions.MAX_TESTS_A_MINUTE + 1)]
    assert [each.status_code for each in (*more[-2:], *tests[-2:])] == [201, 409, 202, 409]
    assert ok(api.admin.get("/api/v1/webhooks"))["items"] == []


@on_sqlite
def test_a_phone_is_its_owners_and_an_admins_and_a_patients_is_their_wards_too(api):
    here, elsewhere = api.add_ward(), api.add_ward()
    patient_id = api.enrol(ward_id=here)
    callers = {
        "patient": api.patient(patient_id),
        "carer": api.carer(patient_id),
        "nurse": api.person(ward_ids=[here]),
        "colleague": api.clinician(here),
        "outsider": api.clinician(elsewhere),
        "admin": api.admin,
    }
    for owner, allowed in (("patient", "patient nurse colleague admin"), ("nurse", "nurse admin")):
        path = f"{OWN}/{subscribe(callers[owner])}"
        for name, client in callers.items():
            expected = 202 if name in allowed.split() else 404
            assert client.post(f"{path}/test").status_code == expected, (owner, name)
        for name, client in callers.items():
            assert client.delete(path).status_code == (204 if name in allowed.split() else 404), (owner, name)
    actions = {each["action"] for each in ok(api.admin.get("/api/v1/audit"))["items"]}
    assert {"subscription.added", "subscription.tested", "subscription.ended"} <= actions


@on_sqlite
def test_the_key_stays_until_an_admin_replaces_it_which_ends_every_subscription(api):
    nurse = api.person()
    key = ok(nurse.get("/api/v1/push/key"))
    subscribe(nurse)
    assert ok(api.admin.get("/api/v1/push/key")) == key != ok(api.admin.post("/api/v1/push/key"))
    assert not ok(nurse.get("/api/v1/me/duty"))["pageable"]


@on_sqlite
def test_a_link_is_sent_only_by_someone_who_could_have_made_it(api):
    here, elsewhere = api.add_ward(), api.add_ward()
    ok(api.admin.put("/api/v1/gateways/email", json=MAIL))
    nurse, outsider = api.clinician(here), api.clinician(elsewhere)
    link = api.created(f"/api/v1/patients/{api.enrol(ward_id=here)}/links")
    invitation = api.created("/api/v1/people", username="new", name="Simulated nurse")["link"]

    def send(client, what, to="someone@example.org"):
        return client.post("/api/v1/gateways/messages", json={"url": what["url"], "to": to})

    assert [send(outsider, link).status_code, send(nurse, invitation).status_code] == [404, 404]
    assert "needs the SMS account" in send(nurse, link, "+44 7700 900123").text
    letter = f"/api/v1/gateways/messages/{ok(send(nurse, link))['id']}"
    assert [each.get(letter).status_code for each in (nurse, outsider)] == [200, 404]
    ok(nurse.delete(f"/api/v1/patients/{link['patient_id']}/links/{link['id']}"))
    assert send(nurse, link).status_code == 404


@on_sqlite
def test_a_mail_password_is_kept_for_the_same_account_alone_and_never_sent_in_the_clear(api):
    def put(**changes):
        return api.admin.put(
            "/api/v1/gateways/email", json=MAIL | {"security": "tls", "username": "a"} | changes
        )

    ok(put(password="simulated"))
    ok(put(sender="other@ward.test"))
    for changes, cause in [
        ({"host": "mail.test"}, "give the secret"),
        ({"security": "none"}, "not sent without TLS"),
        ({"host": "127.0.0.2"}, "OXIWARD_WEBHOOK_ALLOW"),
        ({"host": "smtp://mail.test:25"}, "name or address alone"),
        ({"sender": "ward"}, "one e-mail address"),
    ]:
        assert cause in put(**changes).text


@pytest.mark.parametrize(
    ("typed", "address"),
    [
        ("mailto:Nurse.O'Neill+ward@example.org", "Nurse.O'Neill+ward@example.org"),
        ("Night nurse <nurse@bücher.example>", "nurse@xn--bcher-kva.example"),
        ("\u202a+44 (0)7700 900-123\u202c", "+447700900123"),
        ("0044 7700 900123", "+447700900123"),
        ("+٤٤٧٧٠٠٩٠٠١٢٣", "+447700900123"),
        ("07700 900123", "country code"),
        ("+44 7700 900123 or 900124", "or a phone number"),
        ("a@example.org, b@example.org", "one e-mail address"),
        ("a@example.org\r\nBcc: b@example.org", "one e-mail address"),
    ],
)
def test_a_recipient_is_read_as_people_type_it_or_refused(typed, address):
    if " " in address:
        with pytest.raises(Invalid, match=address):
            recipients.read(typed)
    else:
        assert recipients.read(typed).address == address


@on_sqlite
def test_a_wall_display_cannot_silence_or_add_to_its_owners_phones(api):
    nurse = api.person()
    own = subscribe(nurse)
    ok(nurse.post("/api/v1/sessions/current/display"))
    tries = (
        nurse.put("/api/v1/me/duty", json={"on_duty": False}),
        nurse.delete(f"{OWN}/{own}"),
        nurse.post(OWN, json=Browser(ORIGIN).subscription),
    )
    assert [("wall display" in each.text, each.status_code) for each in tries] == [(True, 403)] * 3
