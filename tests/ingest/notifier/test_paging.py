"""Who is paged, and how often: duty, steps, one page for a check, and pages for a named person."""

import pytest

from oxiward_core.notify import duty, outbox
from tests.support.ward import ok

THREE_RULES = {"spo2": 88, "pulse": 135, "symptoms": ["chest_pain"]}


def pageable(site):
    return site.do(lambda work: duty.pageable(work.conn, work.now))


def test_a_phone_hears_at_its_step_and_only_on_duty(site, service):
    nurse, doctor, resting = (site.api.person() for _ in range(3))
    phones = [service.subscribe(each) for each in (nurse, doctor, resting)]
    site.give(doctor, step=1)
    ok(resting.put("/api/v1/me/duty", json={"on_duty": False}))
    site.bed.type(spo2=88)
    site.deliver()
    assert [len(service.pushes(each)) for each in phones] == [1, 0, 0]
    site.clock.advance(minutes=5)
    site.bed.check_deadlines()
    site.deliver()
    assert [len(service.pushes(each)) for each in phones] == [2, 1, 0]
    assert pageable(site) == {nurse.id, doctor.id}


def test_no_phone_but_an_on_duty_one_of_the_ward_covers_it_or_holds_back_the_next_step(quick, service, pager):
    nurse = quick.api.person()
    for each in (nurse, quick.api.patient(quick.bed.id), quick.api.person(ward_ids=[quick.ward("Oak")])):
        service.subscribe(each)
    ok(nurse.put("/api/v1/me/duty", json={"on_duty": True, "hours": 8}))
    assert quick.unheard() is None
    quick.clock.advance(hours=8)
    quick.tidy()
    assert quick.unheard() == "urgent"
    quick.endpoint(pager.url, step=2)
    quick.fall()
    assert pager.types() == ["alert.opened"]


def test_a_phone_does_not_take_a_patient_in_no_ward_away_from_the_wards_pagers(quick, service, pager):
    phone = service.subscribe(quick.api.person())
    quick.endpoint(pager.url, ward_id=quick.fir)
    quick.open()
    quick.deliver()
    assert (len(service.pushes(phone)), pager.types()) == (1, ["alert.opened"])


def test_someone_who_loses_the_ward_hears_no_more_of_its_alert(quick, service):
    nurse = quick.api.person(ward_ids=[quick.fir])
    phone = service.subscribe(nurse)
    quick.fall()
    ok(quick.admin.patch(f"/api/v1/people/{nurse.id}", json={"ward_ids": []}))
    quick.bed.acknowledge()
    quick.deliver()
    assert len(service.pushes(phone)) == 1


def test_a_check_that_trips_several_rules_is_one_page_and_a_webhook_keeps_each_event(site, service, pager):
    phone, bed = service.subscribe(site.api.person()), site.bed
    site.endpoint(pager.url)
    bed.type(**THREE_RULES)
    alerts = bed.alerts()
    site.deliver()
    site.clock.advance(minutes=5)
    bed.check_deadlines()
    bed.acknowledge()
    bed.post("/discharge", reason="Taken to hospital")
    site.deliver()
    pushes = [each.json for each in service.pushes(phone)]
    types = ["alert.opened", "alert.reminder", "alert.acknowledged", "alert.resolved"]
    assert len(alerts) >= 3
    assert [each["type"] for each in pushes] == types
    assert pushes[0]["title"].startswith("Urgent: Low SpO2, ")
    assert "Pulse 135" in pushes[0]["body"]
    assert [each["quiet"] for each in pushes] == [False, False, True, True]
    for type, push in zip(types, pushes, strict=True):
        assert sorted(push["alerts"]) == sorted(
            e.json["data"]["id"] for e in pager.requests if e.json["type"] == type
        )
    assert len(pushes[0]["alerts"]) == len(alerts)
    assert {each.state for each in site.log()} == {"delivered"}


def test_a_shared_page_overtakes_none_of_its_alerts_and_none_overtakes_it(quick, service):
    phone = service.subscribe(quick.api.person())
    service.statuses[phone] = 503
    pulse = quick.open(kind="pulse_high")
    quick.deliver()
    service.statuses.clear()
    fall = quick.alert(severity="urgent")
    quick.enqueue([quick.event("opened", fall), quick.event("escalated", pulse)])
    quick.tell(pulse, "resolved")
    quick.deliver()
    assert len(service.requests) == 1
    quick.after(seconds=1)
    assert service.titles(phone)[1:] == [
        "Warning: High pulse",
        "Urgent: Low SpO2, High pulse",
        "Resolved: High pulse",
    ]


def test_two_patients_are_two_pages(quick, service):
    phone = service.subscribe(quick.api.person())
    alerts = [quick.alert(), quick.alert(patient_id=quick.bed.id)]
    quick.enqueue([quick.event("opened", each) for each in alerts])
    quick.deliver()
    assert len(service.pushes(phone)) == 2


def test_assigning_pages_that_person_alone_and_they_hear_the_rest(site, service, pager):
    doctor = site.api.person()
    phone = service.subscribe(doctor)
    site.give(doctor, step=9, min_severity="urgent")
    site.endpoint(pager.url)
    site.fall(93)
    site.bed.answer("assign", person_id=doctor.id)
    site.bed.acknowledge()
    site.deliver()
    assert service.titles(phone) == ["Warning: Low SpO2, assigned to you", "Acknowledged: Low SpO2"]
    assert service.pushes(phone)[0].headers["urgency"] == "high"
    assert pager.types() == ["alert.opened", "alert.acknowledged"]


@pytest.mark.parametrize("trouble", ["no phone", "off duty", "gone", "failing"])
def test_the_chain_hears_of_an_assignment_that_does_not_reach_its_person(quick, service, pager, trouble):
    doctor = quick.api.person()
    quick.give(doctor, step=9, on_duty=trouble != "off duty")
    if trouble != "no phone":
        service.statuses[service.subscribe(doctor)] = 410 if trouble == "gone" else 503
    quick.endpoint(pager.url)
    quick.fall()
    quick.bed.acknowledge()
    quick.bed.answer("assign", person_id=doctor.id)
    for seconds in (0, 1, 2, 5, 10):
        quick.after(seconds=seconds)
    assert pager.types() == ["alert.opened", "alert.acknowledged", "alert.escalated"]
    assert pageable(quick) == set()


def test_each_escalation_goes_one_step_further_whatever_the_gaps(quick, listen):
    pagers = [listen() for _ in range(3)]
    for pager, step, severity in zip(pagers, (0, 3, 7), ("info", "urgent", "info"), strict=True):
        quick.endpoint(pager.url, step=step, min_severity=severity)
    quick.fall(93)
    heard = []
    for _ in range(3):
        has_next = quick.do(lambda work: outbox.has_next_step(work.conn, quick.bed.alert()["id"], work.now))
        quick.bed.answer("escalate")
        quick.deliver()
        heard.append((has_next, [each.types().count("alert.escalated") for each in pagers]))
    assert heard == [(True, [1, 1, 0]), (True, [2, 2, 1]), (False, [3, 3, 2])]


def test_the_next_step_hears_at_once_when_every_phone_of_the_first_is_gone(site, service, listen):
    registrar, consultant = listen(), listen()
    site.endpoint(registrar.url, step=1)
    site.endpoint(consultant.url, step=2)
    for _ in range(2):
        service.statuses[service.subscribe(site.api.person())] = 410
    site.bed.type(**THREE_RULES)
    site.deliver()
    assert registrar.types() == ["alert.opened"] * len(site.bed.alerts())
    assert not consultant.requests


def test_one_phone_that_is_gone_troubles_no_further_step_while_another_hears(quick, service, pager):
    quick.endpoint(pager.url, step=1)
    gone, well = (service.subscribe(quick.api.person()) for _ in range(2))
    service.statuses[gone] = 410
    quick.fall()
    assert (len(service.pushes(well)), pager.types()) == (1, [])


def test_a_call_back_is_heard_though_only_urgent_alerts_are_wanted_and_never_at_home(quick, service, pager):
    service.subscribe(quick.api.patient(quick.patient_id))
    quick.endpoint(pager.url, min_severity="urgent")
    quick.open(kind="call_back")
    quick.deliver()
    assert (pager.types(), service.requests) == (["alert.opened"], [])
