"""Statistics by day and night."""

from datetime import date
from typing import Annotated

from fastapi import Query

from oxiward_api.access import Member
from oxiward_api.routing import api_router
from oxiward_core.base.fields import Id
from oxiward_core.statistics import days

router = api_router(prefix="/api/v1/patients/{patient_id}", tags=["Readings"])


@router.get("/statistics")
def get_statistics(
    member: Member,
    patient_id: Id,
    first: Annotated[date | None, Query(alias="from", description="A date in the patient's zone.")] = None,
    last: Annotated[date | None, Query(alias="to", description="Included.")] = None,
) -> days.Statistics:
    """The answer holds up to 92 days, by default the last 31 of the record, and the patient's present
    baseline.
    """
    with member.read() as work:
        found = days.statistics(work, patient_id, first, last)
    member.viewed("statistics", patient_id)
    return found
