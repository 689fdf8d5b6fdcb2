"""The pages of a patient at home, and of their carers."""

from datetime import UTC, date, datetime, time
from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.responses import HTMLResponse

from oxiward_api.access import Member, Public, StaffOrPatient, identify
from oxiward_core.base.time_units import DAY, MINUTE, from_datetime
from oxiward_core.care import home_links, stays
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import NotSignedIn
from oxiward_core.observations import records
from oxiward_core.overview.ward_list import PatientState
from oxiward_core.readings import summaries
from oxiward_core.statistics import days
from oxiward_web import home_advice_table, home_offline
from oxiward_web.home_context import home_page
from oxiward_web.rendering import open_page, page_router

router = page_router("/home")

DAYS_SHOWN = 7
CHART_POINTS = 72


@router.get("/open")
def open_home_link(services: Public, request: Request) -> HTMLResponse:
    try:
        staff_here = identify(request, services).caller.is_staff
    except NotSignedIn:
        staff_here = False
    return open_page("home/open.html", staff_here=staff_here)


@router.get("")
def home_now(member: Member, saved: Annotated[str, Query(max_length=64)] = "") -> Response:
    return home_page(member, "now", saved=saved)


@router.get("/live")
def home_live(member: Member) -> Response:
    """Only what every home page keeps up to date."""
    return home_page(member, "layout")


@router.get("/check")
def home_check(member: Member) -> Response:
    return home_page(member, "check", _for_typing)


@router.get("/offline")
def home_offline_page(member: Member) -> Response:
    """What the service worker keeps."""
    return home_page(member, "offline", _for_typing, standing_in=True)


def _for_typing(_: UnitOfWork, patient: PatientState) -> dict[str, Any]:
    table = home_offline.table_for_page(patient, home_advice_table.rows_for(patient))
    return {"ranges": records.RANGES, "symptoms": records.SYMPTOMS, "advice_table": table}


@router.get("/history")
def home_history(member: Member) -> Response:
    def more(work: UnitOfWork, patient: PatientState) -> dict[str, Any]:
        end = work.now - work.now % MINUTE + MINUTE
        lowest = summaries.sparklines(work.conn, [patient.id], end - DAY, end, CHART_POINTS)[patient.id]
        return {"lowest": lowest, "days": days.statistics(work, patient.id, None, None).days[-DAYS_SHOWN:]}

    return home_page(member, "history", more, midnight=_midnight)


def _midnight(day: date) -> int:
    return from_datetime(datetime.combine(day, time(), UTC))


@router.get("/guide")
def home_guide(member: Member) -> Response:
    return home_page(member, "guide")


@router.get("/more")
def home_more(member: Member) -> Response:
    return home_page(member, "more")


@router.get("/pause")
def home_pause(caller: StaffOrPatient) -> Response:
    def more(work: UnitOfWork, patient: PatientState) -> dict[str, Any]:
        return {"may_pause": stays.may_pause_at_home(work, patient.id)}

    return home_page(caller, "pause", more)


@router.get("/carers")
def home_carers(caller: StaffOrPatient) -> Response:
    def more(work: UnitOfWork, patient: PatientState) -> dict[str, Any]:
        given = home_links.listed(work, patient.id, Paging()).items
        return {"carers": [link for link in given if link.state == "active"]}

    return home_page(caller, "carers", more)
