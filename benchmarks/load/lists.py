"""A live ward list, read as its page reads it but cheaply. It understands release 0.1.0's stream too."""

import re
import threading
import time
from contextlib import suppress
from itertools import pairwise

import httpx
import msgspec

# When the row's SpO2 was measured. Rows are searched as the JSON that they came in.
_TAKEN = re.compile(rb'class=\\"age\\"[^>]*>\s*<time data-age=\\"(\d+)')


class _Change(msgspec.Struct):
    rows: dict[str, msgspec.Raw]
    order: list[str] | None = None


_decode = msgspec.json.Decoder(_Change).decode


class OpenList(threading.Thread):
    """Of one ward, or of the whole site. `client` is another user's; by default it is the server's admin."""

    def __init__(self, server, ward_id=None, client=None, rows=None):
        super().__init__(daemon=True)
        self._client = client or server.client
        self._query = {name: value for name, value in (("ward", ward_id), ("rows", rows)) if value}
        self._expected, self._moves = {}, {}
        self.heard = []
        self.shown = []
        """The ids of the patients who are on the list now, in its order."""
        self.seen = {}
        """By the arguments of `expect`, the time at which that value, or a later one, first came."""

    def expect(self, patient_id, taken_ms):
        """Call it before publishing a frame whose last reading has this time."""
        self._expected.setdefault(patient_id, []).append(taken_ms)

    def run(self):
        with (
            suppress(httpx.HTTPError),
            self._client.stream("GET", "/live/ward", params=self._query, timeout=60) as live,
        ):
            unfinished = b""
            for chunk in live.raise_for_status().iter_raw():
                *events, unfinished = (unfinished + chunk).split(b"\n\n")
                for event in events:
                    if event.startswith(b"data: "):
                        self._take(_decode(event.removeprefix(b"data: ")), time.time())

    def _take(self, change, now):
        self.heard.append(now)
        if change.order is not None:
            for patient_id in set(self.shown).symmetric_difference(change.order):
                self._moves.setdefault(patient_id, []).append(now)
            self.shown = change.order
        for patient_id, row in change.rows.items():
            if (awaited := self._expected.get(patient_id)) and (taken := _TAKEN.search(row)):
                for taken_ms in [each for each in awaited if each <= int(taken[1])]:
                    self.seen[patient_id, taken_ms] = now
                    awaited.remove(taken_ms)

    def lost(self, patient_id, start, end):
        """Whether the patient was off the list at some moment between these times."""
        moves = self._moves.get(patient_id, [])  # on, off, on and so forth
        return sum(at <= start for at in moves) % 2 == 0 or any(start < at <= end for at in moves)

    def waits(self, start, end):
        """The seconds between one message and the next."""
        times = [start, *(at for at in self.heard if start < at < end), end]
        return [later - earlier for earlier, later in pairwise(times)]
