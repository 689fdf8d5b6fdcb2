"""Adds to the OpenAPI document what FastAPI cannot see: who may call a route, and how it refuses."""

from collections.abc import Iterable
from typing import Any

from fastapi.routing import APIRoute

from oxiward_api import alert_kinds, body_limits
from oxiward_api.access import rule_of
from oxiward_api.browser import CSRF_HEADER, SAFE_METHODS
from oxiward_api.problems import MEDIA_TYPE, Problem

DESCRIPTION = (
    "Times are RFC 3339 and ids are opaque. A list takes `limit` and `cursor`, and gives `items` and `next`. "
    "An error is an RFC 9457 problem document whose `detail` names the cause. "
    "`x-roles` says who may call a route. A record outside the caller's wards is not found."
)
_SCHEMES = {
    "token": {"type": "http", "scheme": "bearer", "description": "From `oxiward token create`."},
    "session": {
        "type": "apiKey",
        "in": "cookie",
        "name": "oxiward_session",
        "description": "Set by signing in. Each installation adds a suffix of its own to the name.",
    },
    "csrf": {
        "type": "apiKey",
        "in": "header",
        "name": CSRF_HEADER,
        "description": "The `csrf_token` of `GET /api/v1/me`, beside the cookie, to change anything.",
    },
}
_REFUSALS = {
    "401": "The credential is missing, wrong or no longer works.",
    "403": "The caller's role does not allow this, or another site's page sent it.",
    "404": "It does not exist, or the caller may not see it.",
    "413": "The body is larger than `x-max-body-bytes`.",
    "422": "The input is wrong.",
    "4XX": "Refused: 409 for the present state, 410 for what has ended, 429 for too many failed tries.",
    "503": "The database is busy, full or out of reach.",
}
_SPELLINGS = {"csv": "CSV", "sms": "SMS", "allergyintolerance": "allergy", "careplan": "care plan"}


def complete(document: dict[str, Any], routes: Iterable[APIRoute]) -> None:
    """Completing a document again changes nothing."""
    document["tags"] = [{"name": "Alerts", "description": alert_kinds.table()}]
    components = document.setdefault("components", {})
    components.setdefault("securitySchemes", {}).update(_SCHEMES)
    schemas = components.setdefault("schemas", {})
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    schemas.update(problem.pop("$defs"), Problem=problem)
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    for route in routes:
        for method in route.methods or ():
            operation = document["paths"].get(route.path_format, {}).get(method.lower())
            if operation and route.include_in_schema:
                _complete_operation(operation, route, method)


def _in_words(name: str) -> str:
    """FastAPI would write `export_csv` as "Export Csv"."""
    words = " ".join(_SPELLINGS.get(word, word) for word in name.removeprefix("fhir_").split("_"))
    if words.startswith("post search"):
        words = f"{words.removeprefix('post ')} by a form"
    return words[0].upper() + words[1:]


def _complete_operation(operation: dict[str, Any], route: APIRoute, method: str) -> None:
    operation["summary"] = route.summary or _in_words(route.name)
    statuses = ["4XX", "503"]
    if rule := rule_of(route):
        cookie: dict[str, list[str]] = {"session": []} | ({} if method in SAFE_METHODS else {"csrf": []})
        operation["security"] = [{"token": []}, cookie]
        operation["x-roles"] = list(rule.roles)
        statuses += ["401", "403"]
    else:
        operation.setdefault("security", [])
    if "{" in route.path:
        statuses.append("404")
    if "requestBody" in operation:
        operation.setdefault(body_limits.KEY, body_limits.USUAL_BODY)
        statuses.append("413")
    responses = operation["responses"]
    if "HTTPValidationError" in str(responses.get("422")):
        del responses["422"]
        statuses.append("422")
    content: dict[str, Any] = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    if route.path.startswith("/fhir"):
        content = {"application/fhir+json": {"schema": {"type": "object", "title": "OperationOutcome"}}}
    for status in statuses:
        responses.setdefault(status, {"description": _REFUSALS[status], "content": content})
    operation["responses"] = dict(sorted(responses.items()))
