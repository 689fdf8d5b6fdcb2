"""Rows kept on disk and given back in order of time: any length and any order take flat memory."""

import heapq
import marshal
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

_RUN = 16_384
_BLOCK = 128

Record = tuple[Any, ...]  # the time comes first


class _Run(NamedTuple):
    start: int
    end: int
    first: int
    last: int


@dataclass(frozen=True)
class Sorted:
    """Where one `add` put its records, and the times that they span."""

    runs: list[_Run]
    first: int
    last: int


class DiskSort:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  closed by close()

    def add(self, records: Iterable[Record]) -> Sorted:
        """There must be one at least, and all are added before any is read."""
        runs, remaining = [], iter(records)
        while run := sorted(islice(remaining, _RUN), key=itemgetter(0)):
            start = self._file.tell()
            for at in range(0, len(run), _BLOCK):
                block = marshal.dumps(run[at : at + _BLOCK])
                self._file.write(len(block).to_bytes(4) + block)
            runs.append(_Run(start, self._file.tell(), run[0][0], run[-1][0]))
        return Sorted(runs, min(run.first for run in runs), max(run.last for run in runs))

    def read(self, part: Sorted) -> Iterator[Record]:
        runs = [self._read(run.start, run.end) for run in part.runs]
        if all(earlier.last <= later.first for earlier, later in pairwise(part.runs)):
            return chain.from_iterable(runs)
        return heapq.merge(*runs, key=itemgetter(0))

    def close(self) -> None:
        self._file.close()

    def _read(self, at: int, end: int) -> Iterator[Record]:
        while at < end:
            self._file.seek(at)
            size = int.from_bytes(self._file.read(4))
            at += 4 + size
            yield from marshal.loads(self._file.read(size))
