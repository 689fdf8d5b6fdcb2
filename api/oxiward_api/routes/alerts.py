"""Alerts, and answering them."""

from oxiward_api.access import Member, Staff
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id
from oxiward_core.care import answering
from oxiward_core.care.answering import AlertView, Answer
from oxiward_core.database.paging import Page
from oxiward_core.readings import waves
from oxiward_core.rules.alert import Kind, Severity

router = api_router(prefix="/api/v1", tags=["Alerts"])


@router.get("/alerts")
def list_alerts(
    member: Member,
    paging: Paged,
    patient_id: Id | None = None,
    open: bool | None = None,
    kind: Kind | None = None,
    severity: Severity | None = None,
) -> Page[AlertView]:
    """Open and closed alerts are both listed, newest first."""
    with member.read() as work:
        page = answering.listed(work, paging, patient_id, open, kind, severity)
    member.viewed("alerts", page.items[0].patient_id if patient_id and page.items else None)
    return page


@router.get("/alerts/{alert_id}")
def get_alert(member: Member, alert_id: Id) -> AlertView:
    """The alert can be open or closed."""
    with member.read() as work:
        alert = answering.get(work, alert_id)
    member.viewed("alerts", alert.patient_id)
    return alert


@router.get("/alerts/{alert_id}/events")
def list_alert_events(staff: Staff, alert_id: Id, paging: Paged) -> Page[answering.AlertEvent]:
    """The list tells what happened to the alert, with each note, newest first."""
    with staff.read() as work:
        alert, page = answering.get(work, alert_id), answering.events(work, alert_id, paging)
    staff.viewed("alerts", alert.patient_id)
    return page


@router.get("/alerts/{alert_id}/waves")
def list_alert_waves(staff: Staff, alert_id: Id) -> Page[waves.StoredWave]:
    """The list holds any raw signal that the device sent around the start of the alert."""
    with staff.read() as work:
        alert = answering.get(work, alert_id)
        found = waves.around(work.conn, alert.patient_id, alert.opened_at)
    staff.viewed("waves", alert.patient_id)
    return Page(items=found)


@router.post("/alerts/{alert_id}/acknowledge")
def acknowledge_alert(
    staff: Staff, alert_id: Id, answer: answering.Acknowledgement | None = None
) -> AlertView:
    """This stops the alert's reminders for a while, and those of the other alerts of the same check. The
    alert stays open.

    A note such as "No answer, retry in 15 min" sets a call-back.
    """
    with staff.write() as work:
        return answering.acknowledge(work, alert_id, answer or Answer())


@router.post("/alerts/{alert_id}/snooze")
def snooze_alert(staff: Staff, alert_id: Id, snooze: answering.Snooze) -> AlertView:
    """No reminders are sent for a while, unless the severity rises or SpO2 falls 4 points further."""
    with staff.write() as work:
        return answering.snooze(work, alert_id, snooze)


@router.post("/alerts/{alert_id}/assign")
def assign_alert(staff: Staff, alert_id: Id, assignment: answering.Assignment) -> AlertView:
    """The person is paged, unless they are the caller."""
    with staff.write() as work:
        return answering.assign(work, alert_id, assignment)


@router.post("/alerts/{alert_id}/escalate")
def escalate_alert(staff: Staff, alert_id: Id, escalation: answering.Escalation | None = None) -> AlertView:
    """The next step of the chain gets `alert.escalated` at once, and the alert waits for an answer again."""
    with staff.write() as work:
        return answering.escalate(work, alert_id, escalation or answering.Escalation())


@router.post("/alerts/{alert_id}/reopen")
def reopen_alert(staff: Staff, alert_id: Id, answer: Answer | None = None) -> AlertView:
    """This takes back an acknowledgement or snooze of an open alert, so that its reminders begin again."""
    with staff.write() as work:
        return answering.reopen(work, alert_id, answer or Answer())


@router.post("/alerts/{alert_id}/resolve")
def resolve_alert(staff: Staff, alert_id: Id, answer: Answer | None = None) -> AlertView:
    """This ends a `symptom`, `news2`, `baseline_fall` or `call_back` alert, or a device's alert once the
    patient has no device.

    Others end only when their cause does.
    """
    with staff.write() as work:
        return answering.resolve(work, alert_id, answer or Answer())


@router.post("/patients/{patient_id}/acknowledge-falls", status_code=204)
def acknowledge_ended_falls(staff: Staff, patient_id: Id, answer: Answer | None = None) -> None:
    """This marks all of the patient's `unreviewed_falls` as seen."""
    with staff.write() as work:
        answering.acknowledge_ended_falls(work, patient_id, answer or Answer())
