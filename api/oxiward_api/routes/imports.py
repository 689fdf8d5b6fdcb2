from dataclasses import asdict
from typing import Annotated

from fastapi import Depends, File, Form, Request, Response, UploadFile
from starlette.formparsers import MultiPartParser

from oxiward_api.access import Staff
from oxiward_api.body_limits import KIB, MIB, body_of_at_most
from oxiward_api.problems import Failure, FieldError, as_problem
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id, Line
from oxiward_core.database.paging import Page
from oxiward_core.files import patient_list
from oxiward_core.files.options import Ambiguous, Options
from oxiward_core.files.oximetry.upload import MAX_SENT_BYTES, Named
from oxiward_core.imports import oximeter_files, patient_lists

router = api_router(prefix="/api/v1", tags=["Imports"])

MultiPartParser.spool_max_size = 16 * KIB  # of each file, in memory; a request may have a thousand

_FORM = MIB // 16  # room for the options and the form's own lines
_READINGS = body_of_at_most(MAX_SENT_BYTES + _FORM)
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
    date: Annotated[Line, Form(description="The first row's day, or the start, if it has none.")] = "",
    date_order: _DateOrder = "",
    spo2_column: _Column = "",
    pulse_column: _Column = "",
    time_column: _Column = "",
    encoding: _Encoding = "",
    time_format: Annotated[Line, Form(description="`mm:ss` or `hh:mm`, for times like 02:30.")] = "",
) -> Options:
    options = Options(
        timezone, date, date_order, spo2_column, pulse_column, time_column, encoding, time_format
    )
    # They count in the query too: a timezone passed over in silence would move every reading.
    query = request.query_params
    return Options(**{name: given or query.get(name, "")[:200] for name, given in asdict(options).items()})


async def _files(
    request: Request,
    file: Annotated[UploadFile, File(description="One file or a zip. Repeat the field for several.")],
) -> list[Named]:
    """The schema names one file, as clients of the first release expect."""
    sent = (await request.form()).getlist("file")
    return [(each.filename or "", each.file) for each in sent if not isinstance(each, str)]


def _list_options(date_order: _DateOrder = "", encoding: _Encoding = "") -> Options:
    return Options(date_order=date_order, encoding=encoding)


_Files = Annotated[list[Named], Depends(_files)]
_Options = Annotated[Options, Depends(_options)]
_ListOptions = Annotated[Options, Depends(_list_options)]


@router.post("/patients/{patient_id}/imports/preview", openapi_extra=_READINGS)
def preview_import(staff: Staff, patient_id: Id, files: _Files, options: _Options) -> oximeter_files.Preview:
    """The answer says what importing the files would do, or asks the questions to settle first.

    Nothing is stored.
    """
    return oximeter_files.preview(staff, patient_id, files, options)


@router.post(
    "/patients/{patient_id}/imports",
    status_code=201,
    response_model=oximeter_files.Saved,
    openapi_extra=_READINGS,
)
def import_readings(
    staff: Staff, patient_id: Id, files: _Files, options: _Options
) -> oximeter_files.Saved | Response:
    """Store the readings in oximeters' files, all or none. A 422's `errors` name any options needed."""
    try:
        return oximeter_files.save(staff, patient_id, files, options)
    except Ambiguous as doubt:
        return _asking(doubt)


@router.get("/patients/{patient_id}/imports")
def list_imports(staff: Staff, patient_id: Id, paging: Paged) -> Page[oximeter_files.Import]:
    """The newest comes first. Those that were undone are listed too."""
    with staff.read() as work:
        page = oximeter_files.listed(work, patient_id, paging)
    staff.viewed("imports", patient_id)
    return page


@router.delete("/patients/{patient_id}/imports/{import_id}")
def undo_import(staff: Staff, patient_id: Id, import_id: Id) -> oximeter_files.Import:
    """Take back the import's readings, and the alerts that rest on them."""
    with staff.write() as work:
        return oximeter_files.undo(work, patient_id, import_id)


@router.post("/patient-lists/preview", openapi_extra=_LIST)
def preview_patient_list(
    staff: Staff, file: UploadFile, options: _ListOptions, ward_id: _Ward = ""
) -> patient_lists.ListPreview:
    """The answer shows each row of a spreadsheet of patients, and what is wrong with it.

    Nobody is enrolled.
    """
    return patient_lists.preview(staff, file.file, options, ward_id)


@router.post("/patient-lists", status_code=201, response_model=patient_lists.Enrolment, openapi_extra=_LIST)
def enrol_patient_list(
    staff: Staff, file: UploadFile, options: _ListOptions, ward_id: _Ward = ""
) -> patient_lists.Enrolment | Response:
    """Enrol everyone in a spreadsheet, or nobody. A 422's `errors` give the faults by line."""
    try:
        return patient_lists.save(staff, file.file, options, ward_id)
    except Ambiguous as doubt:
        return _asking(doubt)
    except patient_lists.FaultyRows as error:
        fields = [FieldError(field=f"line {row.line}", detail=" ".join(row.faults)) for row in error.rows]
        return as_problem(Failure(422, str(error), fields=fields))


def _asking(doubt: Ambiguous) -> Response:
    fields = [FieldError(field=question.option, detail=question.message) for question in doubt.questions]
    return as_problem(Failure(422, str(doubt), fields=fields))
