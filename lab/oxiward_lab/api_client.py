"""The little of a ward's API that the lab's commands read."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import httpx

from oxiward_core.errors import Invalid, Refused


class Unreachable(Refused):
    """The server did not answer, and may later."""


class Ward:
    def __init__(self, server: str, token: str | None, patient: str | None) -> None:
        if not token:
            raise Invalid("--server needs a token in OXIWARD_TOKEN. `oxiward token create` makes one.")
        if not patient:
            raise Invalid("--server needs --patient, the id that ends the address of the patient's page.")
        if not server.startswith(("http://", "https://")):
            raise Invalid(f"--server must start with http:// or https://, and {server} does not.")
        self._server, self._token = server.rstrip("/"), token.strip()
        self._client = httpx.Client(timeout=10)
        self.patient = f"patients/{quote(patient, safe='')}"

    def ask(self, verb: str, route: str, **content: Any) -> Any:
        try:
            headers = {"Authorization": f"Bearer {self._token}"}
            response = self._client.request(
                verb, f"{self._server}/api/v1/{route}", headers=headers, **content
            )
        except (httpx.InvalidURL, httpx.LocalProtocolError, UnicodeError):
            raise Invalid("The server's address or the token holds characters that cannot be sent.") from None
        except httpx.HTTPError as error:
            raise Unreachable(f"{self._server} cannot be reached: {error}") from None
        if response.is_server_error:
            raise Unreachable(f"{self._server} answered {response.status_code}.")
        try:
            body = response.json()
        except ValueError:
            raise Invalid(f"{self._server} answered {response.status_code}, not as Oxiward does.") from None
        if not response.is_success:
            cause = body.get("detail") if isinstance(body, dict) else None
            raise Invalid(f"{self._server} refused: {cause or response.status_code}")
        return body

    def every(self, route: str, query: dict[str, Any]) -> Iterator[Any]:
        while True:
            page = self.ask("GET", route, params=query)
            yield from page["items"]
            if not page["next"]:
                return
            query = {**query, "cursor": page["next"]}
