"""The API as an ASGI application."""

import importlib
import logging
import pkgutil
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.routing import APIRoute
from starlette.types import ASGIApp

from oxiward_api import openapi, problems, routes
from oxiward_api.body_limits import BodyLimit
from oxiward_api.headers import SecurityHeaders
from oxiward_api.routing import add_routes
from oxiward_api.services import Services
from oxiward_core.accounts import deferred_writes

log = logging.getLogger(__name__)


class _Api(FastAPI):
    def build_middleware_stack(self) -> ASGIApp:
        # Outermost, so that the answer to a crash has the headers too.
        return SecurityHeaders(super().build_middleware_stack())

    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        openapi.complete(document, api_routes(self))
        return document


@asynccontextmanager
async def _flush_at_exit(app: FastAPI) -> AsyncIterator[None]:
    yield
    if lost := deferred_writes.flush(app.state.services.database):
        log.warning("stopping with %d views and uses that the database would not take", lost)


def create_api(services: Services) -> FastAPI:
    app = _Api(
        title="Oxiward",
        description=openapi.DESCRIPTION,
        version=version("oxiward"),
        openapi_url="/api/v1/openapi.json",
        docs_url=None,
        redoc_url=None,
        lifespan=_flush_at_exit,
    )
    app.state.services = services
    app.add_middleware(BodyLimit)
    problems.install(app)
    for found in pkgutil.iter_modules(routes.__path__):
        module = importlib.import_module(f"{routes.__name__}.{found.name}")
        add_routes(app, module.router)
        if hasattr(module, "install"):
            module.install(app)
    return app


def api_routes(app: FastAPI) -> list[APIRoute]:
    """Every route and page, in the OpenAPI document or not."""
    return [route for route in app.routes if isinstance(route, APIRoute)]
