"""A device as a caller: known by its pairing's credential, and held to its turn and its allowances."""

import asyncio
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, TypeVar
from weakref import WeakValueDictionary

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPBasic, HTTPBasicCredentials

from oxiward_api.access import Public, client_address
from oxiward_core.accounts import throttle
from oxiward_core.devices import paired_devices
from oxiward_core.devices.pairings import Pairing
from oxiward_core.errors import NotSignedIn
from oxiward_core.intake.flood import FloodLimit
from oxiward_core.times import Clock

T = TypeVar("T")

_credential = HTTPBasic(scheme_name="Pairing", description="The pairing's MQTT credential.", auto_error=False)
_turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
_flood, _flood_lock = FloodLimit(), threading.Lock()


def _identify(
    services: Public,
    request: Request,
    credential: Annotated[HTTPBasicCredentials | None, Depends(_credential)],
) -> Pairing:
    if credential is None:
        raise NotSignedIn("Send the pairing's MQTT username and password by HTTP Basic authentication.")
    try:
        with services.database.read() as conn:
            return paired_devices.identify(conn, credential.username, credential.password)
    except NotSignedIn:
        # Only wrong ones are held back: many homes can share an address, and none may silence another.
        with throttle.counting(services.database, f"device {client_address(request)}", services.clock()):
            raise


PairedDevice = Annotated[Pairing, Depends(_identify)]


async def in_turn(pairing: Pairing, work: Callable[[], T]) -> T:
    """A device's requests run one at a time, so that a flood of them holds one thread and not all."""
    async with _turns.setdefault(pairing.id, asyncio.Lock()):
        return await run_in_threadpool(work)


@contextmanager
def flood_limit(clock: Clock) -> Iterator[FloodLimit]:
    """This process's count of what each device has sent. A request refused inside is not counted."""
    with _flood_lock:
        _flood.begin(clock())
        yield _flood
        _flood.committed()
