from typing import Annotated

from fastapi import Query
from fastapi.responses import StreamingResponse

from oxiward_api.access import Staff
from oxiward_api.routing import api_router
from oxiward_core.accounts import audit
from oxiward_core.base.fields import GivenTime, Id
from oxiward_core.base.time_units import END_OF_TIME
from oxiward_core.care import patients
from oxiward_core.overview import exports

router = api_router(prefix="/api/v1", tags=["Exports"])


class _Csv(StreamingResponse):
    media_type = "text/csv"


@router.get("/patients/{patient_id}/exports/{kind}.csv", response_class=_Csv)
def export_csv(
    staff: Staff,
    patient_id: Id,
    kind: exports.Kind,
    start: Annotated[GivenTime | None, Query(alias="from")] = None,
    end: Annotated[GivenTime | None, Query(alias="to")] = None,
    separator: Annotated[
        exports.Separator, Query(description="`semicolon` has decimal commas too.")
    ] = "comma",
) -> _Csv:
    """The rows are streamed, oldest first.

    A missing value is an empty cell. The readings can be imported again.
    """
    with staff.write() as work:
        known_id = patients.get(work, patient_id).id
        audit.record(work, f"{kind}.exported", known_id)
    pieces = exports.as_csv(
        lambda: staff.again().read(),
        known_id,
        kind,
        start or 0,
        END_OF_TIME if end is None else end,
        separator,
    )
    return _Csv(pieces, headers={"Content-Disposition": f'attachment; filename="{kind}-{known_id}.csv"'})
