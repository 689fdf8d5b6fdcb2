"""Spot checks and clinicians' observations."""

from oxiward_api.access import Member, Staff
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id
from oxiward_core.database.paging import Page
from oxiward_core.observations import records
from oxiward_core.observations.records import Observation

router = api_router(prefix="/api/v1/patients/{patient_id}/observations", tags=["Observations"])


@router.post("", status_code=201)
def record_observation(member: Member, patient_id: Id, typed: records.NewObservation) -> Observation:
    """One low SpO2, or one worrying symptom, raises an alert.

    A check that is sent again with the same `key` is answered as before, and changes nothing.
    """
    with member.write() as work:
        return records.record(work, patient_id, typed)


@router.get("")
def list_observations(member: Member, patient_id: Id, paging: Paged) -> Page[Observation]:
    """The newest comes first. Those that were struck out are listed too."""
    with member.read() as work:
        page = records.listed(work, patient_id, paging)
    member.viewed("observations", patient_id)
    return page


@router.post("/{observation_id}/strike")
def strike_observation(
    staff: Staff, patient_id: Id, observation_id: Id, strike: records.Strike
) -> Observation:
    """The observation stays on the record, marked, and no longer counts for charts, scores or alerts."""
    with staff.write() as work:
        return records.strike(work, patient_id, observation_id, strike)
