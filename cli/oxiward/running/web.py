"""The pages and the API under uvicorn."""

import asyncio
import gc
import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from oxiward.running.renewal import Renewal
from oxiward_api.services import Services
from oxiward_core.base.settings import Settings
from oxiward_core.database import Database
from oxiward_web.app import create_app

log = logging.getLogger(__name__)


class _RequestLog:
    """Names a request by its route's pattern. Its path and query may hold a secret or a patient's name."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.monotonic()

        async def noting(message: Message) -> None:
            if message["type"] == "http.response.start":
                status, route = message["status"], getattr(scope.get("route"), "path", "-")
                took_ms = round(1000 * (time.monotonic() - began))
                level = logging.WARNING if status >= 500 and route != "/readyz" else logging.DEBUG
                facts = {"route": route, "status": status, "ms": took_ms}
                log.log(level, "%s %s %d in %d ms", scope["method"], route, status, took_ms, extra=facts)
            await send(message)

        await self._app(scope, receive, noting)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, settings: Settings, stop: threading.Event) -> None:
        super().__init__(config)
        self._stop = stop
        self._renewal = Renewal(settings, config.ssl.load_cert_chain) if config.ssl else None

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield

    async def main_loop(self) -> None:
        """uvicorn's own wakes ten times a second, to see whether it should stop."""
        stopped = asyncio.create_task(asyncio.to_thread(self._stop.wait))
        try:
            while not stopped.done():
                await self.on_tick(0)  # sets the Date header
                if self._renewal:
                    self._renewal.look()
                await asyncio.wait([stopped], timeout=1)
        finally:
            self._stop.set()  # or the event loop would wait for that thread as it closes

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # An event stream never ends by itself. Its browser reconnects.
        for connection in list(self.server_state.connections):
            cycle = getattr(connection, "cycle", None)
            if cycle and cycle.response_started and not cycle.response_complete:
                connection.transport.abort()
        await super().shutdown(sockets)


def run(settings: Settings, database: Database, stop: threading.Event) -> None:
    config = uvicorn.Config(
        _RequestLog(create_app(Services(settings, database))),
        host=settings.host,
        port=settings.port,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        proxy_headers=bool(settings.trusted_proxies),
        forwarded_allow_ips=settings.trusted_proxies,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=65,  # longer than a proxy's or a client's, so that it is they who hang up
        timeout_graceful_shutdown=3,
    )
    config.load()
    gc.freeze()
    _Server(config, settings, stop).run()
