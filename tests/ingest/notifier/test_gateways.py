"""E-mail and SMS that were set up by form, against a real SMTP server and Apprise's real senders."""

import json
from pathlib import Path
from urllib.parse import parse_qs

import pytest
import trustme
from sqlalchemy import select

from oxiward_core.notify import home_news
from oxiward_core.notify.destinations import plugin_for
from oxiward_core.notify.gateways import SmsAccount
from oxiward_core.tables.notify import deliveries
from tests.support.api import secret_of
from tests.support.mail import PASSWORD, Inbox
from tests.support.ward import ok

FROM = {"sender": "+1 555 555 0100"}
ACCOUNTS = {
    "twilio": {"account": f"AC{'0' * 32}", "password": "1" * 32, **FROM},
    "vonage": {"account": "key", "password": "secret", **FROM},
    "sinch": {"account": "0" * 32, "password": "1" * 32, **FROM},
    "plivo": {"account": "0" * 25, "password": "1" * 40, **FROM},
    "messagebird": {"password": "1" * 25, **FROM},
    "clicksend": {"account": "user@ward.test", "password": "a/key"},
}


@pytest.fixture
def texts(quick, pager, monkeypatch):
    """Gives the site an SMS account whose provider is the loopback receiver."""

    def set_up(provider="twilio"):
        account = {"provider": provider, **ACCOUNTS[provider]}
        sender = type(plugin_for(SmsAccount(**account | {"sender": "15555550100"}).url("+15555550101")))
        monkeypatch.setattr(sender, "notify_sms_url" if provider == "twilio" else "notify_url", pager.url)
        ok(quick.admin.put("/api/v1/gateways/sms", json=account))
        return pager

    return set_up


def fields(request):
    text = request.body.decode()
    return json.loads(text) if text.startswith("{") else {k: v[0] for k, v in parse_qs(text).items()}


@pytest.mark.parametrize("security", ["none", "starttls", "tls"])
def test_a_plain_address_is_an_endpoint_once_the_mail_server_is_given(quick, authority, security):
    refused = quick.admin.post("/api/v1/webhooks", json={"url": "nurse@example.org"})
    assert (refused.status_code, "needs the mail server first" in refused.text) == (422, True)
    with Inbox(security, None if security == "none" else authority.issue_cert("127.0.0.1")) as inbox:
        assert PASSWORD not in str(ok(quick.admin.put("/api/v1/gateways/email", json=inbox.form)))
        quick.api.created("/api/v1/webhooks", url="nurse@example.org")
        quick.bed.type(spo2=88, pulse=135)
        quick.deliver()
    (message,) = inbox.messages
    assert inbox.recipients == ["nurse@example.org"]
    assert message["Subject"].startswith("Urgent: Low SpO2, ")
    assert (message["From"], message["X-Priority"]) == ("Oxiward <oxiward@ward.test>", "1")
    assert f"https://ward.test/patients/{quick.bed.id}" in message.get_content()
    assert "Quillfeather" not in message.get_content()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("password", "refused the user name or password"),
        ("authority", "not trusted"),
        ("no tls", "does not offer"),
    ],
)
def test_a_test_says_what_is_wrong_with_the_mail_server(quick, authority, fault, cause):
    issuer = trustme.CA() if fault == "authority" else authority
    with Inbox() if fault == "no tls" else Inbox("starttls", issuer.issue_cert("127.0.0.1")) as inbox:
        form = inbox.form | {"security": "starttls"} | ({"password": "wrong"} if fault == "password" else {})
        ok(quick.admin.put("/api/v1/gateways/email", json=form))
        letter = ok(quick.admin.post("/api/v1/gateways/test", json={"to": "nurse@example.org"}))
        quick.deliver()
    letter = ok(quick.admin.get(f"/api/v1/gateways/messages/{letter['id']}"))
    assert (letter["state"], inbox.messages) == ("failed", [])
    assert cause in letter["error"]


def test_a_link_is_sent_whole_and_its_secret_is_not_kept(site):
    home = site.bed.post("/links")["url"]
    invitation = site.api.created("/api/v1/people", username="new", name="Simulated nurse")["link"]["url"]
    with Inbox() as inbox:
        ok(site.admin.put("/api/v1/gateways/email", json=inbox.form))
        inbox.refusing = True
        for link in (home, invitation):
            elsewhere = link.replace("ward.test", "elsewhere.test")
            ok(
                site.admin.post(
                    "/api/v1/gateways/messages", json={"url": elsewhere, "to": "someone@example.org"}
                )
            )
        site.deliver()
        shown = site.admin.get("/api/v1/deliveries").text + site.admin.get("/api/v1/audit").text
        inbox.refusing = False
        site.after(seconds=1)
    assert {each.get_content().splitlines()[-1] for each in inbox.messages} == {home, invitation}
    with site.database.read() as conn:
        assert conn.scalars(select(deliveries.c.letter)).all() == [None, None]
        stored = str(conn.execute(select(deliveries)).all()).encode()
    if site.database.is_sqlite:
        file = Path(site.database.engine.url.database)
        stored += b"".join(each.read_bytes() for each in file.parent.glob(f"{file.name}*"))
    assert not any(secret_of(link).encode() in stored + shown.encode() for link in (home, invitation))
    assert site.admin.post(f"/api/v1/deliveries/{site.log()[0].id}/resend").status_code == 409


@pytest.mark.parametrize("provider", ACCOUNTS)
def test_each_provider_takes_a_link_for_a_typed_number(quick, texts, provider):
    provider, link = texts(provider), quick.bed.post("/links")["url"]
    ok(quick.admin.post("/api/v1/gateways/messages", json={"url": link, "to": "+44 (0)7700 900123"}))
    quick.deliver()
    assert quick.error() is None
    (sent,) = (str(fields(each)) for each in provider.requests)
    assert "447700900123" in sent
    assert link in sent


def test_a_patient_with_no_smartphone_is_reminded_by_sms_until_discharge(quick, texts):
    provider, bed = texts(), quick.bed
    ok(quick.admin.patch("/api/v1/preferences", json={"phone": "020 7946 0000"}))
    bed.post("/phones", number="+44 7700 900123")
    assert quick.unheard() == "urgent"
    quick.do(lambda work: home_news.tell_of_check(work.conn, bed.id, work.now, work.now))
    quick.deliver()
    assert fields(provider.requests[0])["Body"].splitlines() == [
        "Oxiward: A check is due",
        "Measure oxygen and pulse, and give the numbers to the ward.",
        "Ward phone: 020 7946 0000",
    ]
    assert quick.admin.delete("/api/v1/gateways/sms").status_code == 409
    bed.post("/discharge")
    quick.tidy()
    assert bed.get("/phones")["items"][0]["ended_because"] == "The patient was discharged."
    ok(quick.admin.delete("/api/v1/gateways/sms"))


def test_a_doctor_is_paged_by_their_own_number(quick, texts):
    provider, doctor = texts(), quick.api.add_person()
    quick.api.created("/api/v1/webhooks", url="+44 7700 900456", person_id=doctor.id, min_severity="urgent")
    quick.fall(93)
    quick.bed.answer("escalate", person_id=doctor.id, note="About Simulated Quillfeather")
    quick.deliver()
    (sent,) = map(fields, provider.requests)
    assert sent["To"] == "+447700900456"
    assert sent["Body"].startswith("Warning: Low SpO2, help is asked for")
    assert sent["Body"].endswith(f"https://ward.test/alerts/{quick.bed.alert()['id']}")
    assert "Quillfeather" not in sent["Body"]


@pytest.mark.parametrize(
    ("provider", "reply", "error"),
    [
        ("vonage", {"messages": [{"status": "0"}]}, None),
        ("vonage", {"messages": [{"status": "9", "error-text": "Quota Exceeded"}]}, "(status 9)"),
        ("clicksend", {"data": {"messages": [{"status": "SUCCESS"}]}}, None),
        ("clicksend", {"data": {"messages": [{"status": "INSUFFICIENT_CREDIT"}]}}, "INSUFFICIENT_CREDIT"),
    ],
)
def test_a_refusal_inside_a_200_is_no_delivery(quick, texts, provider, reply, error):
    texts(provider).answer = lambda _: [b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps(reply).encode()]
    quick.endpoint("+44 7700 900456")
    quick.fall()
    assert error in quick.error() if error else quick.error() is None


@pytest.mark.parametrize(("provider", "field"), [("vonage", "type"), ("messagebird", "datacoding")])
def test_a_provider_that_must_be_told_of_other_alphabets_is(quick, texts, provider, field):
    provider = texts(provider)
    quick.endpoint("+44 7700 900456")
    for ward in ("Oak", "Oddział"):
        quick.open(patient_id=quick.patient(ward_id=quick.ward(ward)))
        quick.deliver()
    assert [fields(each).get(field) for each in provider.requests] == [None, "unicode"]


def test_the_priority_of_ntfy_follows_the_severity_unless_its_url_sets_one(wire, listen):
    following, fixed = listen(), listen()
    wire.endpoint(f"ntfy://127.0.0.1:{following.port}/ward")
    wire.endpoint(f"ntfy://127.0.0.1:{fixed.port}/ward?priority=min")
    alert = wire.alert(severity="info")
    for type, severity in (
        ("opened", "info"),
        ("escalated", "warning"),
        ("escalated", "urgent"),
        ("resolved", "urgent"),
    ):
        wire.tell(alert, type, severity=severity)
    wire.deliver()
    assert [each.headers.get("x-priority") for each in following.requests] == [None, "high", "max", "low"]
    assert {each.headers["x-priority"] for each in fixed.requests} == {"min"}
