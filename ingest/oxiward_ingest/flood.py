"""Tells a flood from a backlog: a backlog keeps bringing moments that were not sent before."""

from collections import Counter
from collections.abc import Sequence

from oxiward_core.intake import Message
from oxiward_core.operations.turns import measured_at
from oxiward_core.times import SECOND

WATCHED_FROM = 4  # frames of one device in a batch
BURSTS = {"untimed": 2000, "repeat": 500, "unreadable": 200}
EACH_SECOND = 10
MOMENT = 100  # ms
_REMEMBERED = 100_000


class FloodLimit:
    """Repeats, frames with no usable time and unreadable frames each have an allowance. Others have none.

    Apart, so that a device's junk cannot crowd out its readings.
    """

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._seen_earlier: set[int] = set()
        self._repaid_at: dict[tuple[str, str], float] = {}
        self._new: set[int] = set()
        self._spent: Counter[tuple[str, str]] = Counter()

    def begin(self) -> None:
        """Forget a batch that was never committed: its frames come again, and are not repeats."""
        self._new.clear()
        self._spent.clear()

    def sift(self, messages: Sequence[Message], now: int) -> tuple[list[Message], list[Message]]:
        """One device's messages, as those to keep and those to drop."""
        kept, dropped = [], []
        for message in messages:
            if (kind := self._surplus(message)) is None:
                kept.append(message)
                continue
            key = message.topic, kind
            owed = max(0, self._repaid_at.get(key, 0) - now) * EACH_SECOND / SECOND
            if owed + self._spent[key] + 1 <= BURSTS[kind]:
                self._spent[key] += 1
                kept.append(message)
            else:
                dropped.append(message)
        return kept, dropped

    def committed(self, now: int) -> None:
        self._seen |= self._new
        if len(self._seen) > _REMEMBERED:
            self._seen_earlier, self._seen = self._seen, set()
        for key, count in self._spent.items():
            self._repaid_at[key] = max(self._repaid_at.get(key, 0), now) + count * SECOND / EACH_SECOND
        if self._spent:
            self._repaid_at = {key: at for key, at in self._repaid_at.items() if at > now}
        self.begin()

    def _surplus(self, message: Message) -> str | None:
        try:
            time = measured_at(message)
        except ValueError:
            return "unreadable"
        if time is None:
            return "untimed"
        moment = hash(f"{message.topic} {int(time) // MOMENT}")
        if moment in self._new or moment in self._seen or moment in self._seen_earlier:
            return "repeat"
        self._new.add(moment)
        return None
