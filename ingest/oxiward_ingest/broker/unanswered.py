"""Closes the connections about which the broker asked while no gate was listening.

NATS asks once, and then holds the device until its timeout. A device that is hung up on tries again at once.
"""

import asyncio
import json
import logging
from collections.abc import Container

import nats

from oxiward_core.database import cause_of
from oxiward_ingest.broker.access import PATIENCE_S, SYSTEM_USER, BrokerAccess

log = logging.getLogger(__name__)

_NOT_YET_ADMITTED = json.dumps({"acc": "$G", "auth": True, "limit": 10_000}).encode()
_ON_ITS_WAY_S = 0.2


async def hang_up(access: BrokerAccess, asked_about: Container[int]) -> None:
    """Call it once subscribed. `asked_about` goes on gaining the connections whose questions do come."""
    try:
        link = await access.connect(SYSTEM_USER)
        try:
            reply = await link.request("$SYS.REQ.SERVER.PING.CONNZ", _NOT_YET_ADMITTED, PATIENCE_S)
            listing = json.loads(reply.data)
            # A cluster's questions go to gates on the other nodes, and it gives up on a lost one sooner.
            if "cluster" in listing["server"]:
                return
            waiting = [each["cid"] for each in listing["data"]["connections"] if "mqtt_client" in each]
            await asyncio.sleep(_ON_ITS_WAY_S)
            kick = f"$SYS.REQ.SERVER.{listing['server']['id']}.KICK"
            for connection in waiting:  # one at a time, so that they do not all come back at once
                if connection not in asked_about:
                    await link.request(kick, json.dumps({"cid": connection}).encode(), PATIENCE_S)
        finally:
            await link.close()
    except (OSError, KeyError, nats.errors.Error) as error:
        log.warning(
            "Devices that connected just now may wait for the broker's timeout: %s. "
            "An outside broker needs the user %s, as in deploy/nats/.",
            cause_of(error),
            SYSTEM_USER,
        )
