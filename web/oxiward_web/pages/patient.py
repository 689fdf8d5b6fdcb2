"""A patient's page, tab by tab."""

from typing import Annotated, Any

from fastapi import Query, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from oxiward_api.access import Member, Staff
from oxiward_api.services import Cursor
from oxiward_core.base import language_tags
from oxiward_core.base.fields import Id, zones
from oxiward_core.care import answering, timeline, wards
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.devices import paired_devices
from oxiward_core.intake import faulty_frames
from oxiward_core.observations import records
from oxiward_core.overview import ward_list
from oxiward_core.rules.limits import PROFILES
from oxiward_core.statistics import days
from oxiward_web import readings_chart
from oxiward_web.patient_context import patient_page
from oxiward_web.rendering import page, page_router

router = page_router("/patients")

ROWS = 100


@router.get("/new")
def enrol_page(staff: Staff) -> HTMLResponse:
    with staff.read() as work:
        choices = _choices(work)
    return page(staff, "patient/new.html", **choices)


@router.get("/{patient_id}")
def overview_page(member: Member, patient_id: Id, charts: bool = True) -> Response:
    """The page asks for itself without charts to update its other parts."""
    with member.read() as work:
        patient = ward_list.get(work, patient_id)
        if not member.caller.is_staff:
            return RedirectResponse("/home", 303)
        context: dict[str, Any] = {
            "observations": records.listed(work, patient_id, Paging(3)).items,
            "alerts": answering.listed(work, Paging(6), patient_id).items,
        }
        if charts:
            view = readings_chart.first_view(patient, work.now)
            context |= {"view": view, "figure": readings_chart.figure_if_possible(work, patient, view)}
    if charts:
        member.viewed("readings", patient_id)
    return patient_page(member, patient_id, "patient/overview.html", patient, **context)


@router.get("/{patient_id}/now")
def live_part(staff: Staff, patient_id: Id) -> HTMLResponse:
    """The regions that every tab keeps up to date."""
    return patient_page(staff, patient_id, "patient/live.html")


@router.get("/{patient_id}/observations")
def observations_page(staff: Staff, patient_id: Id, cursor: Cursor = None) -> HTMLResponse:
    with staff.read() as work:
        observed = records.listed(work, patient_id, Paging(ROWS, cursor))
    return patient_page(staff, patient_id, "patient/observations.html", observations=observed)


@router.get("/{patient_id}/statistics")
def statistics_page(staff: Staff, patient_id: Id) -> HTMLResponse:
    with staff.read() as work:
        found = days.statistics(work, patient_id, None, None)
    return patient_page(staff, patient_id, "patient/statistics.html", statistics=found)


@router.get("/{patient_id}/timeline")
def timeline_page(
    staff: Staff, patient_id: Id, rows: Annotated[int, Query(ge=1, le=5000)] = ROWS
) -> HTMLResponse:
    with staff.read() as work:
        of_alerts = answering.events_of_patient(work, patient_id, Paging(rows + 1)).items
        of_care = timeline.events(work, patient_id, Paging(rows + 1)).items
    merged: list[answering.AlertEvent | timeline.CareEvent] = [*of_alerts, *of_care]
    merged.sort(key=lambda event: -event.at)
    more = min(rows * 5, 5000) if len(merged) > rows and rows < 5000 else None
    return patient_page(staff, patient_id, "patient/timeline.html", events=merged[:rows], more=more)


@router.get("/{patient_id}/device")
def device_page(staff: Staff, patient_id: Id) -> HTMLResponse:
    with staff.read() as work:
        paired = paired_devices.listed(work, Paging(ROWS), patient_id).items
        frames = [frame for device in paired[:3] for frame in faulty_frames.newest(work.conn, device.id)]
    frames.sort(key=lambda frame: -frame.at)
    return patient_page(staff, patient_id, "patient/device.html", devices=paired, frames=frames[:20])


@router.get("/{patient_id}/settings")
def settings_page(staff: Staff, patient_id: Id) -> HTMLResponse:
    with staff.read() as work:
        choices = _choices(work)
    return patient_page(staff, patient_id, "patient/settings.html", **choices)


def _choices(work: UnitOfWork) -> dict[str, Any]:
    return {
        "wards": wards.listed(work),
        "zones": sorted(zones()),
        "profiles": PROFILES,
        "languages": language_tags.english_names(),
    }
