"""The pages and the API as one ASGI application."""

import importlib
import pkgutil
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles
from starlette.middleware.gzip import GZipMiddleware

from oxiward_api.app import create_api
from oxiward_api.routing import add_routes
from oxiward_api.services import Services
from oxiward_web import assets, pages, rendering, translating


def create_app(services: Services) -> FastAPI:
    app = create_api(services)
    app.state.error_styles["/"] = rendering.error_page
    app.add_middleware(translating.RememberRequest)
    for found in pkgutil.iter_modules(pages.__path__):
        add_routes(app, importlib.import_module(f"{pages.__name__}.{found.name}").router)
    plotly = _VersionedFiles(directory=_package_folder("plotly") / "package_data")
    app.mount(rendering.PLOTLY_FOLDER, _compressed(plotly))
    own = assets.FOLDER / "static"
    app.mount(assets.address(assets.release()), _compressed(_VersionedFiles(directory=own)))
    # During an upgrade, another server's page may ask this one. It gets these files, but not for keeping.
    for folder in (assets.address("{another}"), "/static"):
        app.mount(folder, _compressed(StaticFiles(directory=own)))
    return app


class _VersionedFiles(StaticFiles):
    """Their address changes when they do, so a browser may keep them for good."""

    def file_response(self, *args: Any, **options: Any) -> Response:
        response = super().file_response(*args, **options)
        response.headers["Cache-Control"] = "public, max-age=31536000, immutable"
        return response


def _compressed(files: StaticFiles) -> GZipMiddleware:
    # Only files: compressing a page that holds both a secret and a visitor's text can leak the secret.
    return GZipMiddleware(files, compresslevel=1)


def _package_folder(name: str) -> Path:
    spec = find_spec(name)  # without importing it
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name)
    return Path(spec.origin).parent
