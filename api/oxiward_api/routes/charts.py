"""Readings, thinned for drawing."""

from typing import Annotated

from fastapi import Query

from oxiward_api.access import Member
from oxiward_api.routing import api_router
from oxiward_core.base.fields import GivenTime, Id
from oxiward_core.overview import chart

router = api_router(prefix="/api/v1/patients/{patient_id}", tags=["Readings"])


@router.get("/chart")
def get_chart(
    member: Member,
    patient_id: Id,
    start: Annotated[GivenTime | None, Query(alias="from", description="By default, the beginning.")] = None,
    end: Annotated[GivenTime | None, Query(alias="to", description="By default, now or discharge.")] = None,
    points: Annotated[int, Query(ge=10, le=chart.MAX_POINTS, description="Buckets, at most.")] = 1000,
    rejected: Annotated[bool, Query(description="Add the raw values that were not accepted.")] = False,
) -> chart.Chart:
    """Each bucket of time has its lowest, mean and highest value, so that no dip is averaged away."""
    with member.read() as work:
        drawn = chart.draw(work, patient_id, start, end, points, rejected)
    member.viewed("readings", patient_id)
    return drawn
