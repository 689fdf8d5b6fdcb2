import pytest

from oxiward_core.database import Database
from tests.support.ward import ok

OPENED, ESCALATED, REMINDER = "alert.opened", "alert.escalated", "alert.reminder"
ACKNOWLEDGED, SNOOZED = "alert.acknowledged", "alert.snoozed"


@pytest.mark.parametrize(("spo2", "minutes"), [(90, 5), (93, 30)])
def test_an_unanswered_alert_reminds_by_its_severity(ward, spo2, minutes):
    ward.stream(18, spo2=spo2)
    ward.wait(minutes=minutes, seconds=-1)
    assert ward.events() == [OPENED]
    ward.wait(seconds=1)
    ward.wait(minutes=minutes)
    assert ward.events() == [OPENED, REMINDER, REMINDER]
    assert ward.alert()["reminders"] == 2


def test_the_admin_sets_the_time_between_reminders(ward):
    ok(ward.staff.patch("/api/v1/preferences", json={"warning_reminder_minutes": 1}))
    ward.stream(20, spo2=93)
    ward.wait(minutes=1)
    assert ward.events() == [OPENED, REMINDER]


def test_acknowledging_stops_reminders_and_does_not_resolve(ward):
    ward.stream(20, spo2=90)
    alert = ward.acknowledge(note="Rang them")
    assert ward.acknowledge() == alert
    ward.wait(minutes=29)
    assert (ward.events(), ward.open()["spo2_low"]) == ([OPENED, ACKNOWLEDGED], "urgent")
    newest = ok(ward.staff.get(f"/api/v1/alerts/{alert['id']}/events"))["items"][0]
    assert (newest["note"], newest["by"]) == ("Rang them", "Simulated admin")


def test_a_snooze_outlives_a_restart_and_ends_by_itself(ward, database_url):
    ward.stream(20, spo2=90)
    ward.snooze(minutes=30)
    ward.database = Database(database_url)
    ward.outage(minutes=29)
    assert ward.events() == [OPENED, SNOOZED]
    ward.wait(minutes=1)
    assert (ward.events(), ward.alert()["snoozed_until"]) == ([OPENED, SNOOZED, REMINDER], None)
    ward.database.close()


@pytest.mark.parametrize("answer", ["acknowledge", "snooze"])
def test_a_rise_in_severity_breaks_an_answer(ward, answer):
    ward.stream(20, spo2=93)
    ward.answer(answer)
    ward.stream(20, spo2=91)
    alert = ward.alert()
    assert (alert["severity"], alert["acknowledged_at"], alert["snoozed_until"]) == ("urgent", None, None)
    ward.wait(minutes=5)
    assert ward.events()[2:] == [ESCALATED, REMINDER]


@pytest.mark.parametrize("answer", ["acknowledge", "snooze"])
def test_a_further_fall_of_4_points_breaks_an_answer(ward, answer):
    ward.stream(20, spo2=90)
    ward.answer(answer)
    ward.stream(20, spo2=86.1)
    assert ESCALATED not in ward.events()
    ward.stream(20, spo2=86)
    alert = ward.alert()
    assert (alert["value"], alert["acknowledged_at"], alert["snoozed_until"]) == (86, None, None)
    assert ward.events()[2:] == [ESCALATED]


def test_a_snooze_is_for_one_kind(ward):
    ward.stream(20, spo2=93)
    ward.snooze(minutes=60)
    ward.stream(70, spo2=93, pulse=140)
    ward.wait(minutes=5)
    assert ward.events("pulse_high") == [OPENED, REMINDER]


def test_an_alert_is_assigned_only_to_someone_who_can_see_the_patient(ward):
    home, other = (ok(ward.staff.post("/api/v1/wards", json={"name": name}))["id"] for name in "AB")
    ward.change(ward_id=home)
    ward.stream(20, spo2=93)
    colleague, outsider = ward.api.add_person(ward_ids=[home]), ward.api.add_person(ward_ids=[other])
    assert ward.answer("assign", person_id=colleague.id)["assignee_name"] == colleague.name
    refused = ward.staff.post(f"/api/v1/alerts/{ward.alert()['id']}/assign", json={"person_id": outsider.id})
    assert refused.status_code == 422


def test_a_fall_cannot_be_closed_by_hand(ward):
    ward.stream(20, spo2=93)
    assert ward.staff.post(f"/api/v1/alerts/{ward.alert()['id']}/resolve").status_code == 409


def test_alerts_come_a_page_at_a_time(ward):
    for spo2 in (90, 97, 90, 97, 90):
        ward.clock.advance(minutes=1)
        ward.type(spo2=spo2)
    first = ok(ward.staff.get("/api/v1/alerts", params={"limit": 2}))
    rest = ok(ward.staff.get("/api/v1/alerts", params={"limit": 2, "cursor": first["next"]}))
    assert (first["items"] + rest["items"], rest["next"]) == (ward.alerts()[::-1], None)
    assert ward.staff.get("/api/v1/alerts", params={"cursor": "nonsense"}).status_code == 422


def test_an_unseen_fall_is_listed_above_the_well(ward):
    well = ward.another(name="A simulated patient")
    ward.stream(20, spo2=90)
    ward.stream(310)
    well.stream(5)

    def listed():
        return [(each["id"], each["status"]) for each in ok(ward.staff.get("/api/v1/patients"))["items"]]

    assert listed() == [(ward.id, "ok"), (well.id, "ok")]
    ward.post("/acknowledge-falls")
    assert listed() == [(well.id, "ok"), (ward.id, "ok")]
