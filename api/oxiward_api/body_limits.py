"""How large a request may be. A body is refused before it is read if it can be, and else as it arrives."""

from typing import Any

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from oxiward_api.access import rule_of
from oxiward_api.problems import explain
from oxiward_core.errors import Refused

KIB = 1024
MIB = 1024 * KIB
USUAL_BODY = 256 * KIB
KEY = "x-max-body-bytes"


def body_of_at_most(size: int) -> dict[str, Any]:
    """For a route that takes more than usual: `@router.post(..., openapi_extra=body_of_at_most(size))`."""
    return {KEY: size}


class BodyLimit:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        limit: int | None = None
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal limit, received
            if limit is None:  # the route is known only by now
                limit = await _admit(scope)
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise _too_large(limit)
            return message

        await self.app(scope, receive_within_limit if scope["type"] == "http" else receive, send)


async def _admit(scope: Scope) -> int:
    request, route, limit = Request(scope), scope.get("route"), USUAL_BODY
    if isinstance(route, APIRoute):
        limit = (route.openapi_extra or {}).get(KEY, limit)
        # FastAPI reads a body before it asks who sent it, which would let a stranger fill the disk.
        if limit > USUAL_BODY and (rule := rule_of(route)):
            try:
                await run_in_threadpool(rule, request, request.app.state.services)
            except Refused as refusal:
                failure = explain(refusal)
                raise HTTPException(failure.status, failure.detail, dict(failure.headers)) from None
    stated = request.headers.get("content-length", "")
    if stated.isdecimal() and (len(stated) > 18 or int(stated) > limit):
        raise _too_large(limit)
    return limit


def _too_large(limit: int) -> HTTPException:
    # While it reads a body, FastAPI passes on this kind of error and no other.
    size = f"{limit / MIB:.0f} MiB" if limit >= MIB else f"{limit // KIB} KiB"
    return HTTPException(413, f"The request is too large. The limit here is {size}.")
