"""Every error leaves as an RFC 9457 problem document that names its cause."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from sqlalchemy.exc import InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from starlette.exceptions import HTTPException

from oxiward_core import errors
from oxiward_core.database import cause_of

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_STATUS: dict[type[Exception], int] = {
    errors.TooLarge: 413,
    errors.Invalid: 422,
    errors.NotFound: 404,
    errors.Gone: 410,
    errors.Conflict: 409,
    errors.Forbidden: 403,
}


class FieldError(BaseModel):
    field: str
    detail: str


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] | None = None


@dataclass(frozen=True)
class Failure:
    """An error in words, before it is dressed as a problem document, a page or a FHIR outcome."""

    status: int
    detail: str
    headers: Mapping[str, str] = field(default_factory=dict)
    fields: list[FieldError] | None = None


def explain(error: Exception) -> Failure:
    if isinstance(error, errors.TooManyTries):
        return Failure(429, str(error), {"Retry-After": str(error.retry_after_s)})
    if isinstance(error, errors.WrongCode):
        fields = [FieldError(field="code", detail=str(error))]
        return Failure(401, str(error), {"WWW-Authenticate": "Bearer"}, fields)
    if isinstance(error, errors.NotSignedIn):
        return Failure(401, str(error), {"WWW-Authenticate": "Bearer"})
    if isinstance(error, errors.Refused):
        return Failure(
            next((code for kind, code in _STATUS.items() if isinstance(error, kind)), 400), str(error)
        )
    if isinstance(error, HTTPException):
        return Failure(error.status_code, error.detail, error.headers or {})
    if isinstance(error, RequestValidationError):
        fields = [_field_error(each) for each in error.errors()[:20]]
        return Failure(422, "; ".join(f"{each.field}: {each.detail}" for each in fields), fields=fields)
    if isinstance(error, OperationalError | InternalError | PoolTimeout):
        log.warning("the database did not answer: %s", cause_of(error))
        return Failure(503, "The database is busy, full or out of reach. Try again.", {"Retry-After": "5"})
    return Failure(500, "Oxiward met a fault of its own. The server's log has the details.")


def _field_error(fault: Mapping[str, Any]) -> FieldError:
    """The commonest slips in plain words, and the rest in pydantic's."""
    name, detail = ".".join(map(str, fault["loc"][1:])), fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "json_invalid":
        name, detail = "", f"is not JSON: {fault['ctx']['error']} (character {fault['loc'][1] + 1})"
    elif not name and isinstance(fault.get("input"), bytes):
        detail = "must be JSON, sent with the header Content-Type: application/json"
    elif fault["type"] == "extra_forbidden":
        detail = "is not a field here; /docs lists those that are"
    elif name == "file":
        detail = "must be a file in a multipart form, as from curl -F file=@night.csv"
    return FieldError(field=name or "body", detail=detail)


def as_problem(failure: Failure) -> Response:
    problem = Problem(
        title=HTTPStatus(failure.status).phrase,
        status=failure.status,
        detail=failure.detail,
        errors=failure.fields,
    )
    return Response(problem.model_dump_json(exclude_none=True), failure.status, failure.headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    """`app.state.error_styles` maps a path prefix to `(request, failure) -> Response`; the longest wins."""
    app.state.error_styles = {prefix: lambda _, failure: as_problem(failure) for prefix in ("/", "/api/")}

    def answer(request: Request, error: Exception) -> Response:
        styles = app.state.error_styles
        prefix = max((each for each in styles if request.url.path.startswith(each)), key=len, default="/")
        response: Response = styles[prefix](request, explain(error))
        return response

    for kind in (
        errors.Refused,
        HTTPException,
        RequestValidationError,
        OperationalError,
        PoolTimeout,
        Exception,
    ):
        app.add_exception_handler(kind, answer)
