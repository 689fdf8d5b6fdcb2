"""Web Push, from the rules to a loopback push service that decrypts and verifies by itself."""

import json

import pytest
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ec
from sqlalchemy import select

from oxiward_core.base.keyring import Keyring
from oxiward_core.database import Database
from oxiward_core.languages import catalogues
from oxiward_core.languages.speech import Language
from oxiward_core.notify import home_news
from oxiward_core.tables.notify import endpoints
from oxiward_ingest.notifier.loop import Notifier
from tests.support.push import Browser, decoded, verified_claims
from tests.support.ward import Ward, ok

OWN = "/api/v1/push/subscriptions"


def test_the_receiver_opens_the_example_of_rfc_8291():
    secret = int.from_bytes(decoded("q1dXpw3UpT5VOmu_cf_v6ih07Aems3njxI-JWgLcM94"))
    browser = Browser("", ec.derive_private_key(secret, ec.SECP256R1()), decoded("BTBZMqHH6r4Tts7J_aSIgg"))
    body = decoded(
        "DGv6ra1nlYgDCS1FRnbzlwAAEABBBP4z9KsN6nGRTbVYI_c7VJSPQTBtkgcy27mlmlMoZIIgDll6e3vCYLocInmYWAmS6TlzAC8w"
        "EqKK6PBru3jl7A_yl95bQpu6cVPTpK4Mqgkf1CXztLVBSt2Ks3oZwbuwXPXLWyouBWLVWGNWQexSgSxsj_Qulcy4a-fN"
    )
    assert browser.decrypt(body) == b"When I grow up, I want to be a watermelon"


def test_the_receiver_verifies_the_example_of_rfc_8292_and_no_forgery():
    key = "BA1Hxzyi1RUM1b5wjxsn7nGxAszw2u61m164i3MrAIxHF6YK5h4SDYic-dRuU_RCPCfA5aq9ojSwk5Y2EmClBPs"
    header = (
        "vapid t=eyJ0eXAiOiJKV1QiLCJhbGciOiJFUzI1NiJ9.eyJhdWQiOiJodHRwczovL3B1c2guZXhhbXBsZS5uZXQiLCJleHAiOjE"
        "0NTM1MjM3NjgsInN1YiI6Im1haWx0bzpwdXNoQGV4YW1wbGUuY29tIn0.i3CYb7t4xfxCDquptFOepC9GAu_HLGkMlMuCGSK2rpi"
        f"UfnK9ojFwDXb1JrErtmysazNjjvW2L9OkSSHzvoD1oA, k={key}"
    )
    expected = (key, "https://push.example.net", 1453523000)
    assert verified_claims(header, *expected)["sub"] == "mailto:push@example.com"
    with pytest.raises(InvalidSignature):
        verified_claims(header.replace("i3CY", "i3CZ"), *expected)


def test_a_fall_reaches_staff_patient_and_carer_with_no_name_and_nobody_else(site, service):
    api, bed, oak = site.api, site.bed, site.ward("Oak")
    staff = [service.subscribe(each) for each in (api.person(ward_ids=[site.fir]), api.clinician(site.fir))]
    home = [service.subscribe(each) for each in (api.patient(bed.id), api.carer(bed.id))]
    for outsider in (api.person(ward_ids=[oak]), api.clinician(oak), api.patient(site.patient_id)):
        service.subscribe(outsider)
    site.fall()
    assert len(service.requests) == 4
    for phone in staff + home:
        (push,) = service.pushes(phone)
        assert (push.headers["urgency"], push.json["urgent"]) == ("high", True)
        assert "Quillfeather" not in json.dumps(push.json)
        assert push.json["url"] == ("/home" if phone in home else f"/alerts/{bed.alert()['id']}")
        assert push.json["title"].startswith("Low oxygen since " if phone in home else "Urgent: Low SpO2")
    assert [each.state for each in site.log()] == ["delivered"] * 4

    bed.post("/discharge", reason="Taken to hospital")
    ok(site.admin.delete(bed.path))
    with site.database.read() as conn:
        assert bed.id not in conn.scalars(select(endpoints.c.patient_id)).all()


def test_home_hears_of_a_lost_device_and_a_message_but_never_that_the_ward_has_seen_it(quick, service):
    bed = quick.bed
    phone = service.subscribe(quick.api.carer(bed.id))
    quick.fall(93)
    bed.acknowledge()
    bed.answer("escalate")
    bed.stream(120, spo2=97, battery=3)
    bed.wait(minutes=20)
    quick.deliver()
    quick.do(lambda work: home_news.tell_of_message(work.conn, bed.id, work.now))
    quick.deliver()
    fall, lost, message = service.pushes(phone)
    assert (fall.json["kind"], fall.headers["urgency"]) == ("spo2_low", "normal")
    assert lost.json["title"] == "No readings are reaching the ward"
    assert (message.json["title"], message.json["url"]) == ("A message from the ward", "/home/messages")


def test_an_unanswered_urgent_fall_wakes_the_home_again_but_not_for_ever(quick, service):
    phone = service.subscribe(quick.api.patient(quick.bed.id))
    quick.fall()
    for _ in range(5):
        quick.clock.advance(minutes=5)
        quick.bed.stream(3, spo2=80)
        quick.deliver()
    falls = [push.json["type"] for push in service.pushes(phone) if push.json["kind"] == "spo2_low"]
    assert falls == ["alert.opened", *["alert.reminder"] * home_news.REPEATS]


def test_an_unanswered_fall_that_becomes_an_emergency_wakes_the_home_at_once(quick, service):
    phones = [service.subscribe(each(quick.bed.id)) for each in (quick.api.patient, quick.api.carer)]

    def told(seconds, spo2):
        quick.bed.stream(seconds, spo2=spo2)
        quick.deliver()
        patient, carer = ([push.json["type"] for push in service.pushes(phone)] for phone in phones)
        assert patient == carer
        return patient

    assert told(30, 90) == told(150, 86) == ["alert.opened"]
    assert told(10, 80) == told(60, 75) == ["alert.opened", "alert.escalated"]
    assert told(90, 75)[2:] == ["alert.reminder"]  # five minutes after it opened, and no later


def test_a_fall_that_is_already_over_wakes_nobody_at_home(quick, service):
    service.subscribe(quick.api.patient(quick.bed.id))
    quick.clock.advance(hours=1)
    quick.bed.publish({"t": quick.clock() - 400_000, "spo2": [80] * 60 + [97] * 340})
    quick.deliver()
    assert quick.bed.alert()["resolved_at"]
    assert not service.requests


def test_each_check_is_reminded_of_once_unless_it_is_in_already(site, service):
    site.clock.now += -site.clock() % 86_400_000 + 5 * 3_600_000  # 05:00 tomorrow
    times = ["08:00", "12:00", "16:00"]
    bed = Ward(site.database, site.clock, site.api, False, monitoring="spot_checks", spot_check_times=times)
    phone = service.subscribe(site.api.patient(bed.id))

    def reminders_after(**time):
        site.clock.advance(**time)
        site.tidy()
        return len(service.pushes(phone))

    assert [reminders_after(minutes=179), reminders_after(minutes=1), reminders_after(minutes=1)] == [0, 1, 1]
    assert reminders_after(hours=4) == 2
    site.clock.advance(hours=3)
    bed.type(spo2=97, pulse=70)
    assert reminders_after(hours=1) == 2
    assert service.pushes(phone)[0].json["url"] == "/home/check"


def test_a_patient_hears_in_the_records_language_and_a_carer_in_their_browsers(quick, service, monkeypatch):
    def language(code, _own_text):
        return Language(code, code == "ar", {"A message from the ward": (f"in {code}",)})

    ok(quick.admin.patch("/api/v1/preferences", json={"languages": ["en", "ar", "pl"]}))
    monkeypatch.setattr(catalogues, "language", language)
    quick.bed.change(language="ar")
    clients = (quick.api.patient(quick.bed.id), quick.api.carer(quick.bed.id))
    phones = [service.subscribe(each, **{"accept-language": "pl-PL"}) for each in clients]
    quick.do(lambda work: home_news.tell_of_message(work.conn, quick.bed.id, work.now))
    quick.deliver()
    said = [(push.json["title"], push.json["dir"]) for phone in phones for push in service.pushes(phone)]
    assert said == [("in ar", "rtl"), ("in pl", "ltr")]


def test_a_push_is_retried_and_a_patients_failing_phone_is_no_fault_of_the_wards(quick, service):
    phone = service.subscribe(quick.api.patient(quick.bed.id))
    service.statuses[phone] = 503
    quick.fall()
    for seconds in (1, 2, 60):
        quick.after(seconds=seconds)
    assert (quick.log()[0].attempt_count, quick.faults()) == (4, [])
    assert quick.bed.get("/phones")["items"][0]["failing"]
    quick.after(hours=1)
    assert (quick.log()[0].state, quick.error()) == ("cancelled", "It is too old to be of use at home.")


@pytest.mark.parametrize("status", [404, 410])
def test_a_subscription_that_is_gone_is_dropped_and_shown_as_such(quick, service, status):
    patient = quick.api.patient(quick.bed.id)
    service.statuses[service.subscribe(patient)] = status
    quick.fall(93)
    quick.fall(80)
    quick.after(minutes=1)
    (shown,) = ok(patient.get(OWN))["items"]
    assert "it is gone" in shown["ended_because"]
    assert (len(service.requests), [each.state for each in quick.log()]) == (1, ["failed"])
    assert quick.admin.post(f"/api/v1/deliveries/{quick.log()[0].id}/resend").status_code == 409


def test_a_subscription_ends_with_its_link_its_person_or_its_token_even_for_what_waits(site, service):
    api, bed = site.api, site.bed
    carer, nurse, token = api.carer(bed.id), api.person(), api.clinician()
    phones = [service.subscribe(each) for each in (carer, nurse, token)]
    bed.stream(20, spo2=93)
    ok(site.admin.delete(f"{bed.path}/links/{carer.id}"))
    ok(site.admin.patch(f"/api/v1/people/{nurse.id}", json={"active": False}))
    ok(site.admin.delete(f"/api/v1/tokens/{token.id}"))
    site.fall()
    assert [each.state for each in site.log()] == ["cancelled"] * len(phones)
    site.tidy()
    ok(site.admin.patch(f"/api/v1/people/{nurse.id}", json={"active": True}))
    site.fall(70)
    assert not service.requests
    with site.database.read() as conn:
        assert set(conn.execute(select(endpoints.c.url, endpoints.c.secret))) == {("", None)}


def test_a_name_that_leads_inwards_is_refused_when_it_is_connected_to(quick, service):
    service.origin = f"http://pager.test:{service.port}"
    service.subscribe(quick.api.patient(quick.bed.id))
    quick.notifier = Notifier(
        quick.settings.model_copy(update={"webhook_allow": ""}), quick.database, quick.clock
    )
    quick.fall()
    assert "not a public address" in quick.error()
    assert service.connections == 0


def test_without_the_key_a_delivery_waits_and_goes_once_it_is_back(quick, service, pager):
    phone = service.subscribe(quick.api.person())
    quick.endpoint(pager.url)
    with_key, keyless = quick.notifier, Database(str(quick.database.engine.url), keyring=Keyring())
    quick.notifier = Notifier(quick.settings, keyless, quick.clock)
    quick.fall()
    keyless.close()
    assert ["cannot be decrypted" in each.attempts[0].error for each in quick.log()] == [True, True]
    quick.notifier = with_key
    quick.after(seconds=1)
    assert (len(service.pushes(phone)), pager.types()) == (1, ["alert.opened"])
