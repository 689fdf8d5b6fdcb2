"""Stored readings and raw signal."""

from typing import Annotated

from fastapi import Query

from oxiward_api.access import Member, Staff
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import GivenTime, Id
from oxiward_core.base.time_units import END_OF_TIME
from oxiward_core.care import patients
from oxiward_core.database.paging import Page
from oxiward_core.overview import reading_list
from oxiward_core.readings import waves

router = api_router(prefix="/api/v1/patients/{patient_id}", tags=["Readings"])


@router.get("/readings")
def list_readings(
    member: Member,
    patient_id: Id,
    paging: Paged,
    start: Annotated[GivenTime | None, Query(alias="from", description="Included.")] = None,
    end: Annotated[GivenTime | None, Query(alias="to", description="Included.")] = None,
) -> Page[reading_list.ReadingView]:
    """The oldest comes first. Each raw value has its verdict beside it."""
    with member.read() as work:
        page = reading_list.page(work, patient_id, paging, start or 0, END_OF_TIME if end is None else end)
    member.viewed("readings", patient_id)
    return page


@router.get("/waves")
def list_waves(
    staff: Staff,
    patient_id: Id,
    paging: Paged,
    after: Annotated[int, Query(ge=0, le=END_OF_TIME, description="Unix milliseconds.")] = 0,
) -> Page[waves.StoredWave]:
    """The raw signal comes oldest first, at most 100 pieces a page.

    It is kept for an hour, unless an alert needs it.
    """
    with staff.read() as work:
        page = waves.after(work.conn, patients.get(work, patient_id).id, after, paging)
    staff.viewed("waves", patient_id)
    return page
