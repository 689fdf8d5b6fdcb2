"""The raw signal of a session, kept so that any moment of it can be looked at again."""

from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from oxiward_lab.methods.running import Item
from oxiward_lab.recordings import Gap

MAX_SAMPLES = 5_000_000  # nearly 14 hours at 100 Hz
_RUN_SAMPLES = 30_000


class _Run(NamedTuple):
    start: int
    channels: "list[array[float]]"


class RawSignal:
    def __init__(self) -> None:
        self.count = 0  # lost samples included
        self._runs: deque[_Run] = deque()

    @property
    def oldest(self) -> int:
        return self._runs[0].start if self._runs else 0

    def extend(self, items: Iterable[Item]) -> None:
        for item in items:
            if isinstance(item, Gap):
                self.count += item.samples
                continue
            run = self._runs[-1] if self._runs else None
            if not run or not self.count - run.start == len(run.channels[0]) < _RUN_SAMPLES:
                run = _Run(self.count, [array("d") for _ in item])
                self._runs.append(run)
            for channel, value in zip(run.channels, item, strict=True):
                channel.append(value)
            self.count += 1
        while len(self._runs) > 1 and self.count - self._runs[1].start >= MAX_SAMPLES:
            self._runs.popleft()

    def between(self, start: int, end: int) -> Iterator[Item]:
        position = start
        for run in list(self._runs):
            first, last = max(start, run.start), min(end, run.start + len(run.channels[0]))
            if first < last:
                if first > position:
                    yield Gap(first - position)
                parts = (map(int, channel[first - run.start : last - run.start]) for channel in run.channels)
                yield from zip(*parts, strict=True)
                position = last
        if position < end:
            yield Gap(end - position)


def csv_lines(items: Iterable[Item], position: int, rate: float, header: bool) -> Iterator[str]:
    """As a recording that `oxiward analyze` reads, gaps and all."""
    for item in items:
        if isinstance(item, Gap):
            position += item.samples
            continue
        if header:
            yield ",".join(("time_ms", "red", "ir", "ambient")[: len(item) + 1]) + "\n"
            header = False
        yield f"{1000 * position / rate:.3f},{','.join(map(str, item))}\n"
        position += 1
