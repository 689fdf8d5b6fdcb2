"""Today's round, and the handover of a ward from one shift to the next."""

from collections import Counter
from datetime import datetime
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo

from fastapi import Query
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from oxiward_api.access import Staff
from oxiward_core.accounts import preferences
from oxiward_core.base.fields import Line
from oxiward_core.base.time_units import DAY, HOUR, from_datetime
from oxiward_core.care import wards
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Invalid
from oxiward_core.observations.records import SYMPTOMS
from oxiward_core.overview import daily_round, ward_changes, ward_list
from oxiward_core.overview.daily_round import TaskKind
from oxiward_core.readings import hourly
from oxiward_web import sparkline
from oxiward_web.rendering import page, page_router

router = page_router()

PATIENTS_A_PAGE = 200
USUAL_SHIFT_HOURS = 12
LONGEST_LOOK_BACK = 7 * DAY


@router.get("/round")
def round_page(
    staff: Staff, ward: Line = "", task: TaskKind | Literal[""] = "", cursor: Line = ""
) -> HTMLResponse:
    with staff.read() as work:
        shared = _ward(work, ward, cursor)
    tasks = [each for visit in shared["visits"].items for each in visit.tasks]
    left = Counter(each.kind for each in tasks if each.done_at is None)
    staff.viewed("round")
    counts = {kind: left[kind] for kind in get_args(TaskKind)}
    return page(staff, "shift/round.html", task=task, left=counts, total=len(tasks), **shared)


@router.get("/handover")
def handover_page(
    staff: Staff,
    ward: Line = "",
    hours: Annotated[int, Query(ge=1, le=LONGEST_LOOK_BACK // HOUR)] = USUAL_SHIFT_HOURS,
    since: Line = "",
    cursor: Line = "",
) -> HTMLResponse:
    with staff.read() as work:
        start = _chosen_time(work, since) if since else work.now - hours * HOUR
        shared = _ward(work, ward, cursor)
        changes = ward_changes.since(work, [visit.patient.id for visit in shared["visits"].items], start)
        gone = [] if cursor else ward_changes.discharged(work, start, ward, PATIENTS_A_PAGE + 1)
    staff.viewed("handover")
    chosen = {"since": since} if since else {"hours": hours}
    context = {"start": start, "chosen": chosen, "changes": changes, "gone": gone, "symptoms": SYMPTOMS}
    return page(staff, "shift/handover.html", most=PATIENTS_A_PAGE, **context, **shared)


def _ward(work: UnitOfWork, ward_id: str, cursor: str) -> dict[str, Any]:
    visits = daily_round.listed(work, Paging(PATIENTS_A_PAGE, cursor), ward_id)
    return {
        "now": work.now,
        "visits": visits,
        "trends": _trends(work, [visit.patient for visit in visits.items]),
        "counts": ward_list.counts(work, ward_list.Filter(ward_id=ward_id)),
        "wards": wards.listed(work),
        "ward_id": ward_id,
        "cursor": cursor,
        "zone": preferences.get(work.conn).timezone,
    }


def _trends(work: UnitOfWork, patients: list[ward_list.PatientState]) -> dict[str, Markup]:
    """The list's own for spot checks. A device's day is drawn by the hour, which is far cheaper to read."""
    drawn = sparkline.trends(work, [each for each in patients if each.monitoring == "spot_checks"])
    limits = {each.id: each.limits["spo2_warning"] for each in patients if each.id not in drawn}
    hours = hourly.lowest(work.conn, limits, work.now - DAY, work.now)
    return drawn | {id: sparkline.svg(hours[id], limit, DAY) for id, limit in limits.items()}


def _chosen_time(work: UnitOfWork, typed: str) -> int:
    """Without a zone it is the installation's; of an hour that the clocks repeat, the first."""
    try:
        moment = datetime.fromisoformat(typed)
        start = from_datetime(
            moment.replace(tzinfo=moment.tzinfo or ZoneInfo(preferences.get(work.conn).timezone))
        )
    except (ValueError, OverflowError):
        raise Invalid("since: must be a date and time, such as 2026-12-20T08:00") from None
    if not work.now - LONGEST_LOOK_BACK <= start <= work.now:
        raise Invalid(f"since: must be in the last {LONGEST_LOOK_BACK // DAY} days, and not in the future")
    return start
