"""Tells a flood from a backlog: a backlog keeps bringing moments that were not sent before."""

from collections import Counter
from collections.abc import Sequence

from oxiward_core.base.time_units import EARLIEST, SECOND
from oxiward_core.errors import Invalid
from oxiward_core.frames import decoding
from oxiward_core.intake.backlog_queue import may_be_low
from oxiward_core.intake.batch import Message

WATCHED_FROM = 4  # frames of one device in a batch
BURSTS = {"untimed": 2000, "low": 2000, "repeat": 500, "unreadable": 200}
EACH_SECOND = 10
MOMENT = 100  # ms
_REMEMBERED = 200_000


class FloodLimit:
    """Repeats, frames with no usable time and unreadable frames each have an allowance. Others have none.

    Apart, so that a device's junk cannot crowd out its readings, nor its good readings a low one.
    """

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._seen_earlier: set[int] = set()
        self._repaid_at: dict[tuple[str, str], float] = {}
        self._new: set[int] = set()
        self._spent: Counter[tuple[str, str]] = Counter()
        self._now = 0

    def begin(self, now: int) -> None:
        """Forget a batch that was never committed: its frames come again, and are not repeats."""
        if now < self._now:  # the clock was set back
            self._repaid_at = {key: at - self._now + now for key, at in self._repaid_at.items()}
        self._now = now
        self._new.clear()
        self._spent.clear()

    def sift(self, messages: Sequence[Message]) -> tuple[list[Message], list[Message]]:
        """One device's messages, as those to keep and those to drop."""
        kept, dropped = [], []
        for message in messages:
            if (kind := self._surplus(message)) is None:
                kept.append(message)
                continue
            if self.spend(message.topic, kind) or (
                kind != "unreadable" and may_be_low(message) and self.spend(message.topic, "low")
            ):
                kept.append(message)
            else:
                dropped.append(message)
        return kept, dropped

    def committed(self) -> None:
        now = self._now
        self._seen |= self._new
        if len(self._seen) > _REMEMBERED:
            self._seen_earlier, self._seen = self._seen, set()
        for key, count in self._spent.items():
            self._repaid_at[key] = max(self._repaid_at.get(key, 0), now) + count * SECOND / EACH_SECOND
        if self._spent:
            self._repaid_at = {key: at for key, at in self._repaid_at.items() if at > now}
        self.begin(now)

    def spend(self, topic: str, kind: str) -> bool:
        """Whether the device may still send one more of this kind."""
        key = topic, kind
        owed = max(0, self._repaid_at.get(key, 0) - self._now) * EACH_SECOND / SECOND
        if is_allowed := owed + self._spent[key] + 1 <= BURSTS[kind]:
            self._spent[key] += 1
        return is_allowed

    def _surplus(self, message: Message) -> str | None:
        topic, payload, _ = message
        try:
            t, has_spo2 = decoding.claim(payload)
        except Invalid:
            return "unreadable"
        if t is None:
            return "untimed"
        # Each vital may come in a frame of its own. Other values at a known moment are a frozen clock's.
        whole, moment = hash((topic, payload)), hash((topic, t // MOMENT, has_spo2))
        new, seen, earlier = self._new, self._seen, self._seen_earlier
        is_repeat = whole in new or whole in seen or whole in earlier
        is_known = moment in new or moment in seen or moment in earlier
        new.add(whole)
        new.add(moment)
        return "repeat" if is_repeat and t >= EARLIEST else "untimed" if is_known else None
