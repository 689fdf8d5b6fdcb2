"""Apprise's real senders, pointed at loopback receivers."""

from urllib.parse import parse_qs

import pytest

from oxiward_core.notify import deliveries
from oxiward_core.notify.destinations import plugin_for
from tests.support.receivers import MailServer

MARKUP = "<!channel> <at>all</at> [pay](x) *Simulated* & co"


def page(wire, url, name="Ada Simulated", **choices):
    wire.endpoint(url, **choices)
    patient_id = wire.patient(name, ward_id=wire.ward("Fir"))
    wire.open(patient_id=patient_id, severity="urgent", value=91.6, limit=92)
    wire.deliver()
    return patient_id


def test_an_email_is_plain_text_with_the_value_and_a_link(wire):
    with MailServer() as server:
        patient_id = page(wire, server.url, "Zoë Simulated", include_names=True)
    (message,) = server.messages
    assert (message["To"], message["Subject"]) == ("nurse@ward.test", "Urgent: Low SpO2")
    assert message.get_content_type() == "text/plain"
    who, value, began, link = message.get_content().splitlines()
    assert (who, value) == ("Zoë Simulated, born 1950-03-04, Fir", "SpO2 91% (limit 92)")
    assert began.endswith("JST")
    assert link == f"https://ward.test/patients/{patient_id}"


def test_a_refused_email_says_why_and_is_retried(wire):
    with MailServer() as server:
        server.refusing = True
        page(wire, server.url)
        assert wire.error() == "The mail server refused the recipient."
        server.refusing = False
        wire.after(seconds=1)
    assert len(server.messages) == 1


def test_ntfy_hears_no_name_and_its_retry_after_is_heeded(wire, listen):
    pager = listen(lambda _: (429, {"Retry-After": "40"}))
    page(wire, f"ntfy://127.0.0.1:{pager.port}/ward")
    (request,) = pager.requests
    assert (request.json["topic"], request.json["title"]) == ("ward", "Urgent: Low SpO2")
    assert b"Ada" not in request.body
    assert wire.log()[0].next_attempt_at == wire.clock() + 40_000


def test_a_name_stays_text_in_slack(wire, pager, monkeypatch):
    url = "https://hooks.slack.com/services/T0000/B0000/simulated"
    monkeypatch.setattr(type(plugin_for(url)), "webhook_url", pager.url)
    page(wire, url, MARKUP, include_names=True)
    assert wire.error() is None
    (request,) = pager.requests
    assert request.path == "/hook/T0000/B0000/simulated"
    assert request.json["mrkdwn"] is False
    assert "(!channel) (at)all(/at) (pay)(x) *Simulated* &amp; co" in request.json["attachments"][0]["text"]


def test_a_name_stays_text_in_teams_and_the_link_works(wire, listen, authority):
    pager = listen(lambda _: 202, certificate=authority.issue_cert("pager.test"))
    patient_id = page(wire, f"workflows://pager.test:{pager.port}/flow/signature", MARKUP, include_names=True)
    card = pager.requests[0].json["attachments"][0]["content"]
    text = card["body"][-1]["text"]
    assert "entities" not in card["msteams"]
    assert text.startswith(r"(!channel) (at)all(/at) (pay)(x) \*Simulated\* & co")
    assert text.endswith(f"(https://ward.test/patients/{patient_id})")


@pytest.mark.parametrize(
    "url",
    [
        f"twilio://AC{'0' * 32}:{'0' * 32}@15555550100/15555550101",
        "vonage://key:secret@15555550100/15555550101",
        f"sinch://{'0' * 32}:{'0' * 32}@15555550100/15555550101",
        f"plivo://{'0' * 25}@{'0' * 40}/15555550100/15555550101",
        f"msgbird://{'0' * 25}/15555550100/15555550101",
        "clicksend://user:key@15555550101",
    ],
    ids=lambda url: url.partition(":")[0],
)
def test_a_text_message_keeps_its_link_however_long_the_name(wire, pager, monkeypatch, url):
    address = "notify_sms_url" if url.startswith("twilio") else "notify_url"
    monkeypatch.setattr(type(plugin_for(url)), address, pager.url)
    patient_id = page(wire, url, "Simulated " * 20, include_names=True)
    assert wire.error() is None
    sent = [request.body.decode() for request in pager.requests]
    text = " ".join(each if each.startswith("{") else str(parse_qs(each)) for each in sent)
    assert "Urgent: Low SpO2" in text
    assert "SpO2 91%" in text
    assert f"https://ward.test/patients/{patient_id}" in text


def test_a_service_that_hangs_delays_no_other(wire, listen):
    hanging, well = listen(), listen()
    hanging.answer = hanging.hang
    for _ in range(4):
        wire.endpoint(f"ntfy://127.0.0.1:{hanging.port}/ward")
    for _ in range(10):
        wire.open()
    wire.deliver(until=lambda: len(hanging.requests) == 40)
    wire.do(deliveries.send_test, wire.endpoint(f"ntfy://127.0.0.1:{well.port}/ward").id)
    wire.deliver(until=lambda: well.requests)
    assert not any(each.attempts for each in wire.log()[:40])
