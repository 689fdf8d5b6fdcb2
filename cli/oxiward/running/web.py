"""The pages and the API under uvicorn."""

import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from oxiward.running import renewal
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
    def __init__(self, config: uvicorn.Config, stop: threading.Event) -> None:
        super().__init__(config)
        self._stop = stop

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self._stop.is_set()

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
    if config.ssl:
        renewal.watch(settings, stop, config.ssl.load_cert_chain)
    _Server(config, stop).run()
