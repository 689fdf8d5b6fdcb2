"""Rows kept on disk and given back in order of time: any length and any order take flat memory."""

import heapq
import marshal
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import Any

_RUN = 16_384
_BLOCK = 128

Record = tuple[Any, ...]  # the time comes first


class Spool:
    def __init__(self, records: Iterable[Record]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  closed by close()
        self._runs: list[tuple[int, int]] = []
        self._in_order = True
        try:
            self._fill(iter(records))
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Iterator[Record]:
        runs = [self._read(start, end) for start, end in self._runs]
        return chain.from_iterable(runs) if self._in_order else heapq.merge(*runs, key=itemgetter(0))

    def close(self) -> None:
        self._file.close()

    def _fill(self, records: Iterator[Record]) -> None:
        newest = None
        while run := sorted(islice(records, _RUN), key=itemgetter(0)):
            self._in_order &= newest is None or run[0][0] >= newest
            newest, start = run[-1][0], self._file.tell()
            for at in range(0, len(run), _BLOCK):
                block = marshal.dumps(run[at : at + _BLOCK])
                self._file.write(len(block).to_bytes(4) + block)
            self._runs.append((start, self._file.tell()))

    def _read(self, at: int, end: int) -> Iterator[Record]:
        while at < end:
            self._file.seek(at)
            size = int.from_bytes(self._file.read(4))
            at += 4 + size
            yield from marshal.loads(self._file.read(size))
