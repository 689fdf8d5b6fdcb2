"""Routes that are built when they are first used. Building all of them would double the time to start."""

from collections.abc import Callable
from functools import partial
from typing import Any

from fastapi import APIRouter, Depends, FastAPI
from fastapi.routing import APIRoute
from starlette.routing import compile_path

from oxiward_api.strict_query import refuse_unknown_parameters


class LazyRoute(APIRoute):
    """It starts with only what is needed to match a request. Asking for anything else builds it."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        self._build = partial(APIRoute, path, endpoint, **options)
        self.path, self.endpoint = path, endpoint
        self.methods = {method.upper() for method in options["methods"] or ["GET"]}
        self.path_regex, self.path_format, self.param_convertors = compile_path(path)

    def __getattr__(self, name: str) -> Any:
        if "app" not in vars(self):
            vars(self).update(vars(self._build()))  # in one step, since another thread may be reading it
        return object.__getattribute__(self, name)


def api_router(**options: Any) -> APIRouter:
    return APIRouter(
        route_class=LazyRoute,
        dependencies=[Depends(refuse_unknown_parameters)],
        # The function's name, so that moving a path renames nothing in a generated client.
        generate_unique_id_function=lambda route: route.name,
        **options,
    )


def add_routes(app: FastAPI, router: APIRouter) -> None:
    """`include_router` would build every route, and a copy of it, at the first request."""
    app.router.routes.extend(router.routes)
