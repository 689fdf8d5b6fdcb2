"""Today's round."""

from oxiward_api.access import Staff
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id
from oxiward_core.care import round_ticks
from oxiward_core.database.paging import Page
from oxiward_core.overview import daily_round

router = api_router(prefix="/api/v1", tags=["Round"])


@router.get("/round")
def list_round(staff: Staff, paging: Paged, ward_id: Id | None = None) -> Page[daily_round.Visit]:
    """Each patient is listed with today's tasks, most urgent first. Doing a task ticks it off."""
    with staff.read() as work:
        page = daily_round.listed(work, paging, ward_id)
    staff.viewed("round")
    return page


@router.post("/patients/{patient_id}/round-ticks", status_code=201)
def tick_task(staff: Staff, patient_id: Id, tick: round_ticks.NewTick) -> round_ticks.Tick:
    """This is for the two tasks that leave no other trace, `welcome` and `discharge`. It quiets no alert."""
    with staff.write() as work:
        return round_ticks.add(work, patient_id, tick)


@router.delete("/patients/{patient_id}/round-ticks/{tick_id}", status_code=204)
def undo_tick(staff: Staff, patient_id: Id, tick_id: Id) -> None:
    """This takes back a tick that was made by hand."""
    with staff.write() as work:
        round_ticks.undo(work, patient_id, tick_id)
