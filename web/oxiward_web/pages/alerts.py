"""The list of alerts, open and past, and the page of one."""

from typing import Any, Literal

from fastapi.responses import HTMLResponse

from oxiward_api.access import Staff
from oxiward_api.services import Cursor
from oxiward_core.base.fields import Id
from oxiward_core.care import answering, contacts, patients
from oxiward_core.database.paging import Paging
from oxiward_core.notify import outbox
from oxiward_core.observations import records
from oxiward_core.overview import ward_list
from oxiward_core.readings import waves
from oxiward_core.rules.alert import TITLES, Kind, Severity
from oxiward_web import readings_chart, wave_chart
from oxiward_web.patient_context import patient_page
from oxiward_web.rendering import page, page_router

router = page_router("/alerts")

ROWS = 100
LAST_CALLS = 3


@router.get("")
def alerts_page(
    staff: Staff,
    show: Literal["open", "past", "all"] = "open",
    kind: Kind | Literal[""] = "",
    severity: Severity | Literal[""] = "",
    patient: Id | None = None,
    cursor: Cursor = None,
) -> HTMLResponse:
    is_open = None if show == "all" else show == "open"
    with staff.read() as work:
        whose = patients.get(work, patient) if patient else None
        found = answering.listed(work, Paging(ROWS, cursor), patient, is_open, kind or None, severity or None)
    staff.viewed("alerts", patient)
    query = {"show": show, "kind": kind, "severity": severity} | ({"patient": patient} if patient else {})
    return page(staff, "alerts/list.html", alerts=found, query=query, whose=whose, titles=TITLES)


@router.get("/{alert_id}")
def alert_page(staff: Staff, alert_id: Id, charts: bool = True) -> HTMLResponse:
    """The page asks for itself without charts to update its other parts."""
    with staff.read() as work:
        alert = answering.get(work, alert_id)
        patient = ward_list.get(work, alert.patient_id)
        events = answering.events(work, alert_id, Paging(ROWS)).items
        context: dict[str, Any] = {
            "asked": next((each for each in events if each.type == "alert.escalated" and each.by), None),
            "chain_ends": not outbox.has_next_step(work.conn, alert.id, work.now),
            "last_calls": contacts.listed(work, patient.id, Paging(LAST_CALLS)).items,
            "observed": records.recent(work.conn, [patient.id], work.now).get(patient.id, {}),
        }
        if charts:
            view, signal = (
                readings_chart.around(alert, work.now),
                waves.around(work.conn, patient.id, alert.opened_at),
            )
            context |= {"view": view, "figure": readings_chart.figure_if_possible(work, patient, view)}
            context["wave"] = wave_chart.figure(signal, patient.timezone) if signal else None
    if charts:
        staff.viewed("readings", patient.id)
    if context.get("wave"):
        staff.viewed("waves", patient.id)
    return patient_page(staff, patient.id, "alerts/one.html", patient, alert=alert, events=events, **context)
