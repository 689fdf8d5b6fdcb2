from collections.abc import Callable, Iterator
from itertools import islice
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlencode

from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import JSONResponse

from oxiward_api import browser
from oxiward_api.access import Access, Member, Public, StaffOrPatient
from oxiward_api.fhir import history, resources, search
from oxiward_api.fhir.query import CURSOR, Query
from oxiward_api.fhir.resources import Resource
from oxiward_api.problems import Failure
from oxiward_api.routing import api_router
from oxiward_core.base.fields import Id
from oxiward_core.base.time_units import rfc3339
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Invalid, NotFound
from oxiward_core.overview import lookups


class _Fhir(JSONResponse):
    media_type = "application/fhir+json"


router = api_router(prefix="/fhir", tags=["FHIR"], default_response_class=_Fhir)

_FORM = "application/x-www-form-urlencoded"


def install(app: FastAPI) -> None:
    def as_outcome(_: Request, failure: Failure) -> Response:
        status = 400 if failure.status == 422 else failure.status  # FHIR keeps 422 for writes
        return _Fhir(resources.outcome(status, failure.detail), status, failure.headers)

    app.state.error_styles["/fhir"] = as_outcome


def _documented(resource: str) -> dict[str, Any]:
    names = [*resources.SEARCHES[resource], "_count", "_sort"]
    return {"parameters": [{"name": name, "in": "query", "schema": {"type": "string"}} for name in names]}


def _posted(resource: str) -> dict[str, Any]:
    fields = {each["name"]: each["schema"] for each in _documented(resource)["parameters"]}
    return {"requestBody": {"content": {_FORM: {"schema": {"type": "object", "properties": fields}}}}}


async def _asked(request: Request) -> list[tuple[str, str]]:
    """A search's parameters: those in its address, and those of a posted form."""
    pairs = request.query_params.multi_items()
    if request.method != "POST" or not (body := await request.body()):
        return pairs
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != _FORM:
        raise Invalid(f"Send a search's parameters with Content-Type: {_FORM}.")
    return pairs + parse_qsl(body.decode(errors="replace"))


_Asked = Annotated[list[tuple[str, str]], Depends(_asked)]


@router.get("/metadata")
def fhir_capabilities(services: Public, request: Request) -> Resource:
    """The answer is a CapabilityStatement, which lists the resources and how each can be searched."""
    return resources.capabilities(f"{browser.base_url(request)}/fhir", services.clock())


@router.get("/Patient", openapi_extra=_documented("Patient"))
@router.post("/Patient/_search", openapi_extra=_posted("Patient"), name="fhir_post_search_patients")
def fhir_search_patients(member: Member, request: Request, asked: _Asked) -> Resource:
    """`identifier` is the record number; `active` is false after discharge."""
    return _bundle(member, request, Query("Patient", asked), search.find_patients)


@router.get("/Device", openapi_extra=_documented("Device"))
@router.post("/Device/_search", openapi_extra=_posted("Device"), name="fhir_post_search_devices")
def fhir_search_devices(member: Member, request: Request, asked: _Asked) -> Resource:
    """A Device is one pairing, present or past."""
    return _bundle(member, request, Query("Device", asked), search.find_devices)


@router.get("/Observation", openapi_extra=_documented("Observation"))
@router.post(
    "/Observation/_search", openapi_extra=_posted("Observation"), name="fhir_post_search_observations"
)
def fhir_search_observations(member: Member, request: Request, asked: _Asked) -> Resource:
    """SpO2 and pulse each have an Observation for every minute with validated values, and for every spot
    check.
    """
    return _bundle(member, request, Query("Observation", asked), search.find_observations)


@router.get("/Patient/{patient_id}")
def fhir_read_patient(member: Member, patient_id: Id) -> Resource:
    """The answer is one Patient."""
    with member.read() as work:
        found = _one(map(resources.patient, lookups.find_patients(work, ids=[patient_id])), "patient")
    return _viewed(member, [found])[0]


@router.get("/Device/{device_id}")
def fhir_read_device(member: Member, device_id: Id) -> Resource:
    """The answer is one Device."""
    with member.read() as work:
        found = _one(map(resources.device, lookups.find_devices(work, ids=[device_id])), "device")
    return _viewed(member, [found])[0]


@router.get("/Observation/{observation_id}")
def fhir_read_observation(member: Member, observation_id: Id) -> Resource:
    """The answer is one Observation."""
    with member.read() as work:
        found = search.read_observation(work, observation_id)
    return _viewed(member, [found])[0]


def _add_history_routes(kind: str) -> None:
    name = kind.lower()

    @router.get(f"/{kind}", openapi_extra=_documented(kind), name=f"fhir_search_{name}")
    @router.post(f"/{kind}/_search", openapi_extra=_posted(kind), name=f"fhir_post_search_{name}")
    def search_history(caller: StaffOrPatient, request: Request, asked: _Asked) -> Resource:
        """These are made from the text in the patient's record.

        An empty result means that nothing was recorded.
        """
        return _bundle(caller, request, Query(kind, asked), search.find_history)

    @router.get(f"/{kind}/{{entry_id}}", name=f"fhir_read_{name}")
    def read_history(caller: StaffOrPatient, entry_id: Id) -> Resource:
        """The answer is one resource, by the id that a search gave."""
        with caller.read() as work:
            found = _one(search.find_history(work, Query(kind, [("_id", entry_id)])), kind)
        return _viewed(caller, [found])[0]


for _kind in history.KINDS:
    _add_history_routes(_kind)


def _one(found: Iterator[Resource], what: str) -> Resource:
    if resource := next(found, None):
        return resource
    raise NotFound(f"There is no such {what} among yours.")


def _viewed(access: Access, found: list[Resource]) -> list[Resource]:
    references = (each.get("subject") or each.get("patient") or {"reference": each["id"]} for each in found)
    for patient_id in {each["reference"].removeprefix("Patient/") for each in references}:
        access.viewed("fhir", patient_id)
    return found


def _bundle(
    access: Access, request: Request, query: Query, find: Callable[[UnitOfWork, Query], Iterator[Resource]]
) -> Resource:
    with access.read() as work:
        matches = find(work, query)
        page = list(islice(matches, query.count))
        more = sum(1 for _ in (islice(matches, 1) if query.count else matches))
    url = f"{browser.base_url(request)}/fhir/{query.resource}"
    links = [{"relation": "self", "url": f"{url}?{urlencode(query.pairs)}".removesuffix("?")}]
    bundle: Resource = {
        "resourceType": "Bundle",
        "type": "searchset",
        "timestamp": rfc3339(work.now),
        "link": links,
    }
    if page and more:
        pairs = [pair for pair in query.pairs if pair[0] != CURSOR] + [(CURSOR, page[-1]["id"])]
        links.append({"relation": "next", "url": f"{url}?{urlencode(pairs)}"})
    elif not query.cursor:
        bundle["total"] = len(page) + more
    if page:
        bundle["entry"] = [
            {"fullUrl": f"{url}/{each['id']}", "resource": each, "search": {"mode": "match"}}
            for each in _viewed(access, page)
        ]
    return bundle
