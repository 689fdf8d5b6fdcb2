"""A misspelt filter is refused. Passed over, `?patient=` would answer with everyone's alerts."""

from collections.abc import Iterator

from fastapi import Request
from fastapi.dependencies.models import Dependant

from oxiward_core.errors import Invalid

_HARMLESS = {"limit", "cursor", "_"}  # clients add these to every request; the last defeats caches


async def refuse_unknown_parameters(request: Request) -> None:
    route = request.scope["route"]
    if request.method != "GET" or not request.query_params or not route.path.startswith("/api/"):
        return
    known = sorted(set(_parameters(route.dependant)))
    for name in request.query_params:
        if name not in known and name not in _HARMLESS:
            raise Invalid(
                f"There is no parameter {name[:40]!r} here. It takes: {', '.join(known) or 'none'}."
            )


def _parameters(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _parameters(inner)
