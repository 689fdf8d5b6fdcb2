"""The pages on a loopback port, from this process, behind a network that a test can spoil."""

import socket
import threading

import httpx
import uvicorn
from starlette.responses import PlainTextResponse

from oxiward_core import times
from oxiward_web.app import create_app
from tests.support import api, server


class HomeSite(server.Api):
    """`spoil` maps the end of a path to "down" (a proxy's 502) or "reply lost" (done, and then a 502)."""

    def __init__(self, database):
        super().__init__()
        self.database, self.spoil, self.asked = database, {}, []
        self._app = api.Api(database, times.system_clock, create_app)
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._socket.getsockname()[1]}"
        self.client = httpx.Client(base_url=self.url, headers=self._app.admin.headers, timeout=60)
        config = uvicorn.Config(self._answer, lifespan="off", log_config=None, interface="asgi3")
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.client.close()
        self._server.should_exit = True
        self._thread.join()

    def checks(self, patient_id):
        return self.items(f"/api/v1/patients/{patient_id}/observations")

    async def _answer(self, scope, receive, send):
        is_test = any(name == b"authorization" for name, _ in scope["headers"])
        how = next((how for end, how in self.spoil.items() if scope["path"].endswith(end)), None)
        if is_test or how is None:
            return await self._app(scope, receive, send)

        async def lose(_):
            pass

        if how == "reply lost":
            await self._app(scope, receive, lose)
        self.asked.append(scope["path"])
        return await PlainTextResponse("Bad gateway", 502)(scope, receive, send)
