"""The local page. It listens on loopback, under a path that only its printed address gives away."""

import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread
from typing import Annotated

import uvicorn
from fastapi import APIRouter, Body, FastAPI, HTTPException
from fastapi.responses import HTMLResponse, JSONResponse, Response, StreamingResponse

from oxiward_core.errors import Invalid, Refused
from oxiward_core.files.raw.light import UNNAMED, Channels
from oxiward_lab import plots
from oxiward_lab.workbench.bench import Bench
from oxiward_lab.workbench.sources import SerialSource, serial_ports
from oxiward_lab.workbench.view import View

HEADERS = [
    ("Content-Security-Policy", "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:"),
    ("Referrer-Policy", "no-referrer"),
    ("X-Content-Type-Options", "nosniff"),
    ("X-Frame-Options", "DENY"),
    ("Cache-Control", "no-store"),
]


def routes(bench: Bench, serial_rate: float | None, channels: Channels) -> APIRouter:
    router = APIRouter()

    @router.get("/")
    def page() -> Response:
        return HTMLResponse(plots.page("workbench.html", standalone=False, title="Workbench", report=None))

    @router.get("/assets/{name}")
    def asset(name: str) -> Response:
        if name not in plots.ASSETS:
            raise HTTPException(404)
        kind = "text/css" if name.endswith(".css") else "text/javascript"
        return Response(plots.ASSETS[name].read_bytes(), media_type=kind)

    @router.get("/state")
    def state(method: str = "", at: int | None = None) -> Response:
        inspected = method if method in bench.methods else next(iter(bench.methods))
        ports = None if bench.source else serial_ports()
        return JSONResponse(View(bench, at).state([inspected]) | {"ports": ports})

    @router.post("/connect", status_code=204)
    def connect(
        port: Annotated[str, Body(max_length=200)], baud: Annotated[int, Body(gt=0, lt=2**31)]
    ) -> None:
        try:
            bench.start(SerialSource(port, baud, serial_rate, channels))
        except Refused as error:
            raise HTTPException(422, str(error)) from None

    @router.get("/raw.csv")
    def raw() -> Response:
        return StreamingResponse(View(bench).raw_csv(), media_type="text/csv")

    @router.get("/outputs.csv")
    def outputs() -> Response:
        return Response(View(bench).outputs_csv(), media_type="text/csv")

    @router.get("/stages.csv")
    def stages(at: int | None = None) -> Response:
        return Response(View(bench, at).stages_csv(), media_type="text/csv")

    @router.get("/report.html")
    def report(at: int | None = None) -> Response:
        return HTMLResponse(View(bench, at).report(), headers={"Content-Disposition": "attachment"})

    return router


@contextmanager
def serving(
    bench: Bench, port: int, serial_rate: float | None, channels: Channels = UNNAMED
) -> Iterator[str]:
    """Gives the page's address."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise Invalid(f"Port {port} cannot be used: {error.strerror}.") from None
    secret = f"/{secrets.token_urlsafe(12)}"
    app = FastAPI(openapi_url=None)
    app.include_router(routes(bench, serial_rate, channels), prefix=secret)
    config = uvicorn.Config(app, log_level="warning", headers=HEADERS, timeout_graceful_shutdown=2)
    server = uvicorn.Server(config)
    thread = Thread(target=server.run, args=([listener],), daemon=True)
    with listener:
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}{secret}/"
        finally:
            server.should_exit = True
            thread.join(5)
