"""Files in and out. Routers are added in order of name, so /patients/import comes before /patients/{id}."""

from urllib.parse import urlencode

from fastapi import Response
from fastapi.responses import RedirectResponse

from oxiward_api.access import Staff
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id
from oxiward_core.base.time_units import rfc3339
from oxiward_core.care import patients, wards
from oxiward_core.files import patient_list
from oxiward_core.files.oximetry.upload import MAX_SENT_BYTES
from oxiward_core.imports import oximeter_files
from oxiward_core.overview import exports
from oxiward_web.date_range import Days
from oxiward_web.patient_context import patient_page
from oxiward_web.rendering import page, page_router

router = page_router("/patients")


@router.get("/import")
def patient_list_page(staff: Staff) -> Response:
    with staff.read() as work:
        mine = wards.listed(work)
    return page(staff, "patient/enrol_list.html", wards=mine, max_bytes=patient_list.MAX_BYTES)


@router.get("/{patient_id}/files")
def files_tab(staff: Staff, patient_id: Id, paging: Paged) -> Response:
    with staff.read() as work:
        imports = oximeter_files.listed(work, patient_id, paging)
    staff.viewed("imports", patient_id)
    return patient_page(staff, patient_id, "patient/files.html", imports=imports, max_bytes=MAX_SENT_BYTES)


@router.get("/{patient_id}/files/download")
def download(
    staff: Staff,
    patient_id: Id,
    days: Days,
    kind: exports.Kind = "readings",
    separator: exports.Separator = "comma",
) -> Response:
    """Turns the patient's days into the times that the API takes."""
    with staff.read() as work:
        patient = patients.get(work, patient_id)
    span = zip(("from", "to"), days.span(patient.timezone), strict=True)
    query = {name: rfc3339(moment) for name, moment in span if moment is not None} | {"separator": separator}
    return RedirectResponse(f"/api/v1/patients/{patient.id}/exports/{kind}.csv?{urlencode(query)}", 303)
