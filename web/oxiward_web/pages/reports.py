"""The clinical lead's report."""

from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import Query
from fastapi.responses import HTMLResponse

from oxiward_api.access import Staff
from oxiward_core.care import wards
from oxiward_core.overview import report
from oxiward_web import week_charts
from oxiward_web.date_range import Days
from oxiward_web.rendering import page, page_router

router = page_router()


@router.get("/reports")
def report_page(
    staff: Staff,
    days: Days,
    ward_id: Annotated[str, Query(max_length=64)] = "",
    alerts: Literal["all", "urgent"] = "all",
) -> HTMLResponse:
    with staff.read() as work:
        found = report.weekly(work, days.first or None, days.last or None, ward_id or None, alerts)
        choices = [(ward.id, ward.name) for ward in wards.listed(work)]
    staff.viewed("report")
    wanted = {"from": found.first, "to": found.last, "alerts": alerts}
    return page(
        staff,
        "reports/weekly.html",
        report=found,
        charts=week_charts.of(found.total.weeks),
        outcomes=week_charts.OUTCOME_WORDS,
        wards=choices,
        ward_id=ward_id,
        alerts=alerts,
        period=urlencode(wanted),
    )
