"""The pages and the API as one ASGI application."""

import importlib
import pkgutil
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from starlette.middleware.gzip import GZipMiddleware

from oxiward_api.app import create_api
from oxiward_api.services import Services
from oxiward_web import pages, rendering


def create_app(services: Services) -> FastAPI:
    app = create_api(services)
    app.state.error_styles["/"] = rendering.error_page
    for found in pkgutil.iter_modules(pages.__path__):
        app.include_router(importlib.import_module(f"{pages.__name__}.{found.name}").router)
    app.mount("/static/plotly", _compressed(_package_folder("plotly") / "package_data"))
    app.mount("/static", _compressed(Path(__file__).parent / "static"))
    return app


def _compressed(folder: Path) -> GZipMiddleware:
    # Only files: compressing a page that holds both a secret and a visitor's text can leak the secret.
    return GZipMiddleware(StaticFiles(directory=folder), compresslevel=1)


def _package_folder(name: str) -> Path:
    spec = find_spec(name)  # without importing it
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name)
    return Path(spec.origin).parent
