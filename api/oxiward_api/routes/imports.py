from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Depends, Form, Request, Response, UploadFile

from oxiward_api.access import Staff
from oxiward_api.body_limits import MIB, body_of_at_most
from oxiward_api.problems import Failure, FieldError, as_problem
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id, Line
from oxiward_core.database.paging import Page
from oxiward_core.files import oximetry, patient_list
from oxiward_core.files.options import Ambiguous, Options
from oxiward_core.imports import enrolment, readings

router = APIRouter(prefix="/api/v1", tags=["Imports"])

_FORM = MIB // 16  # room for the options and the form's own lines
_READINGS = body_of_at_most(oximetry.MAX_BYTES + _FORM)
_LIST = body_of_at_most(patient_list.MAX_BYTES + _FORM)
_DateOrder = Annotated[Line, Form(description="`dmy`, `mdy` or `ymd`, for dates like 03/04/2026.")]
_Encoding = Annotated[
    Line, Form(description="Such as `windows-1250`, for a file that does not mark its own.")
]
_Column = Annotated[
    Line, Form(description="The column's name, or its number from 1. `none` for no SpO2 or pulse.")
]
_Ward = Annotated[Line, Form(description="For the rows that name no ward.")]


def _options(
    request: Request,
    timezone: Annotated[Line, Form(description="IANA name or offset. By default, the patient's zone.")] = "",
    date: Annotated[Line, Form(description="The day of the first row, for a file with no dates.")] = "",
    date_order: _DateOrder = "",
    spo2_column: _Column = "",
    pulse_column: _Column = "",
    time_column: _Column = "",
    encoding: _Encoding = "",
) -> Options:
    options = Options(timezone, date, date_order, spo2_column, pulse_column, time_column, encoding)
    # They count in the query too: a timezone passed over in silence would move every reading.
    query = request.query_params
    return Options(**{name: given or query.get(name, "")[:200] for name, given in asdict(options).items()})


def _list_options(date_order: _DateOrder = "", encoding: _Encoding = "") -> Options:
    return Options(date_order=date_order, encoding=encoding)


_Options = Annotated[Options, Depends(_options)]
_ListOptions = Annotated[Options, Depends(_list_options)]


@router.post("/patients/{patient_id}/imports/preview", openapi_extra=_READINGS)
def preview_import(staff: Staff, patient_id: Id, file: UploadFile, options: _Options) -> readings.Preview:
    """What importing the file would do, or the questions to answer first. Nothing is stored."""
    return readings.preview(staff, patient_id, file.file, options)


@router.post(
    "/patients/{patient_id}/imports", status_code=201, response_model=readings.Saved, openapi_extra=_READINGS
)
def import_readings(
    staff: Staff, patient_id: Id, file: UploadFile, options: _Options
) -> readings.Saved | Response:
    """Store an oximeter's CSV or xlsx, whole or not at all. A 422's `errors` name any options needed."""
    try:
        return readings.save(staff, patient_id, file.file, file.filename or "", options)
    except Ambiguous as doubt:
        return _asking(doubt)


@router.get("/patients/{patient_id}/imports")
def list_imports(staff: Staff, patient_id: Id, paging: Paged) -> Page[readings.Import]:
    """Newest first, with those that were undone."""
    with staff.read() as work:
        page = readings.listed(work, patient_id, paging)
    staff.viewed("imports", patient_id)
    return page


@router.delete("/patients/{patient_id}/imports/{import_id}")
def undo_import(staff: Staff, patient_id: Id, import_id: Id) -> readings.Import:
    """Take back the import's readings, and the alerts that rest on them."""
    with staff.write() as work:
        return readings.undo(work, patient_id, import_id)


@router.post("/patient-lists/preview", openapi_extra=_LIST)
def preview_patient_list(
    staff: Staff, file: UploadFile, options: _ListOptions, ward_id: _Ward = ""
) -> enrolment.ListPreview:
    """Each row of a spreadsheet of patients, and what is wrong with it. Nobody is enrolled."""
    return enrolment.preview(staff, file.file, options, ward_id)


@router.post("/patient-lists", status_code=201, response_model=enrolment.Enrolment, openapi_extra=_LIST)
def enrol_patient_list(
    staff: Staff, file: UploadFile, options: _ListOptions, ward_id: _Ward = ""
) -> enrolment.Enrolment | Response:
    """Enrol everyone in a spreadsheet, or nobody. A 422's `errors` give the faults by line."""
    try:
        return enrolment.save(staff, file.file, options, ward_id)
    except Ambiguous as doubt:
        return _asking(doubt)
    except enrolment.FaultyRows as error:
        fields = [FieldError(field=f"line {row.line}", detail=" ".join(row.faults)) for row in error.rows]
        return as_problem(Failure(422, str(error), fields=fields))


def _asking(doubt: Ambiguous) -> Response:
    fields = [FieldError(field=question.option, detail=question.message) for question in doubt.questions]
    return as_problem(Failure(422, str(doubt), fields=fields))
