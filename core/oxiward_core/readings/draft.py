"""A block on its way to being sealed: quick to make, to read and to join to the next, and not yet small."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from operator import sub
from typing import Any

import msgspec

from oxiward_core.readings import codes
from oxiward_core.readings.block import Block, Wanted, is_wanted

Column = bytes | list[Any]
"""Codes, or else the values themselves. A single value stands for as many as there are readings."""


class Draft(msgspec.Struct, array_like=True, gc=False):
    first: int
    last: int
    size: int
    steps: list[int]
    """From each time to the next, or a single step if they are all the same."""
    columns: dict[str, Column]

    @classmethod
    def of(cls, block: Block) -> "Draft":
        times = block.times
        steps = _shortened(list(map(sub, times[1:], times)))
        columns = {name: _column(name, values) for name, values in block.columns.items()}
        return cls(times[0], times[-1], len(times), steps, columns)

    def block(self, wanted: Wanted = None) -> Block:
        if len(self.steps) == 1:
            times = list(range(self.first, self.last + 1, self.steps[0]))
        else:
            times = list(accumulate(self.steps, initial=self.first))
        return Block(times, {name: self.values(name) for name in self.columns if is_wanted(name, wanted)})

    def values(self, name: str) -> list[Any]:
        column = self.columns.get(name, [None])
        if isinstance(column, bytes):
            return codes.to_values(column, codes.SCALES[name])
        return _in_full(column, self.size)


def follow_each_other(drafts: Sequence[Draft]) -> bool:
    return all(earlier.last < later.first for earlier, later in pairwise(drafts))


def concatenated(drafts: Sequence[Draft]) -> Draft:
    """They must follow each other. Codes are joined as they are, which is why an hour is cheap to seal."""
    if len(drafts) == 1:
        return drafts[0]
    steps = list(_in_full(drafts[0].steps, drafts[0].size - 1))
    for earlier, later in pairwise(drafts):
        steps += [later.first - earlier.last, *_in_full(later.steps, later.size - 1)]
    columns: dict[str, Column] = {}
    for name in {name for each in drafts for name in each.columns}:
        coded = [column for each in drafts if isinstance(column := each.columns.get(name), bytes)]
        if len(coded) == len(drafts):
            columns[name] = b"".join(coded)
            continue
        values = []
        for each in drafts:
            values += each.values(name)
        columns[name] = _column(name, values)
    return Draft(drafts[0].first, drafts[-1].last, len(steps) + 1, _shortened(steps), columns)


def _column(name: str, values: list[Any]) -> Column:
    if name not in codes.SCALES:
        return _shortened(values)
    return codes.of_values(values, codes.SCALES[name]) or values


def _shortened(values: list[Any]) -> list[Any]:
    return values[:1] if values == values[:1] * len(values) else values


def _in_full(values: list[Any], count: int) -> list[Any]:
    return values * count if len(values) == 1 else values
