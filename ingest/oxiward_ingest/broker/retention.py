"""On a cluster, Oxiward deletes the frames that it has stored, and NATS does not.

Left to itself, NATS deletes a frame once no session seems to need it. When one node dies soon after another
has come back, it can judge that wrongly, and drop frames that no worker has acked.
"""

from collections import deque

from nats.aio.client import Client

from oxiward_core.database import shards
from oxiward_ingest.broker import sessions
from oxiward_ingest.broker.access import FRAME_STREAM

TRIM_EVERY_S = 15
LOOKS = 4  # a frame goes once this many looks in a row have found it acked


async def take_over(link: Client) -> None:
    config = (await sessions.ask(link, f"STREAM.INFO.{FRAME_STREAM}"))["config"]
    if config["num_replicas"] > 1 and config["retention"] != "limits":
        await sessions.ask(link, f"STREAM.UPDATE.{FRAME_STREAM}", config | {"retention": "limits"})


class Trimmer:
    def __init__(self) -> None:
        self._floors: deque[int] = deque(maxlen=LOOKS)

    async def trim(self, link: Client) -> None:
        """Probes move every shard's floor on, so only a shard that nobody is storing holds frames back."""
        kept = await sessions.kept(link)
        if len(kept) < shards.COUNT:
            return
        self._floors.append(min(session.acked_up_to for session in kept.values()))
        # With 0 or 1 as its first to keep, a purge could take everything.
        if len(self._floors) == LOOKS and (first_kept := min(self._floors) + 1) > 1:
            await sessions.ask(link, f"STREAM.PURGE.{FRAME_STREAM}", {"seq": first_kept})
