"""The API as an ASGI application."""

import importlib
import pkgutil
from importlib.metadata import version

from fastapi import FastAPI

from oxiward_api import problems, routes
from oxiward_api.services import Services


def create_api(services: Services) -> FastAPI:
    app = FastAPI(
        title="Oxiward",
        version=version("oxiward"),
        openapi_url="/api/v1/openapi.json",
        docs_url=None,
        redoc_url=None,
    )
    app.state.services = services
    problems.install(app)
    for found in pkgutil.iter_modules(routes.__path__):
        module = importlib.import_module(f"{routes.__name__}.{found.name}")
        app.include_router(module.router)
        if hasattr(module, "install"):
            module.install(app)
    return app
