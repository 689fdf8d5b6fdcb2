"""What every route and page is given."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query, Request

from oxiward_core.base.settings import Settings
from oxiward_core.database import Database
from oxiward_core.database.paging import DEFAULT_LIMIT, MAX_LIMIT, Paging
from oxiward_core.times import Clock, system_clock


@dataclass(frozen=True)
class Services:
    settings: Settings
    database: Database
    clock: Clock = system_clock


async def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


Cursor = Annotated[str | None, Query(max_length=200)]


async def _paging(
    limit: Annotated[int, Query(ge=1, le=MAX_LIMIT)] = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Paging:
    return Paging(limit, cursor)


Paged = Annotated[Paging, Depends(_paging)]
