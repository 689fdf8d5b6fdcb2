"""One source's readings within one hour, in columns named as the fields of Reading."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import reduce
from itertools import repeat
from operator import iadd
from typing import Any, NamedTuple

from oxiward_core.base.reading import (
    EXTRAS,
    MISSING,
    OUT_OF_RANGE,
    STATUSES,
    VITALS,
    Origin,
    Reading,
    Readings,
)
from oxiward_core.rules import plausibility

Wanted = Collection[str] | None
"""Which columns are needed; None for all. `spo2` and `pulse` bring their raw values and statuses."""


class Block(NamedTuple):
    times: list[int]
    columns: dict[str, list[Any]]

    def rows(self, origin: Origin, source: int) -> Iterator[Reading]:
        columns = self.columns
        return map(
            Reading,
            self.times,
            *(columns[name] for name in ("spo2", "pulse", "raw_spo2", "raw_pulse")),
            *(map(STATUSES.__getitem__, columns[f"{vital}_status"]) for vital in VITALS),
            repeat(origin),
            repeat(source),
            columns["placed"],
            *(columns.get(name, repeat(None)) for name in (*EXTRAS, "spot", "late_run")),
        )

    def believed(self, origin: Origin = "device", spells: Sequence[plausibility.Spell] = ()) -> "Block":
        """For summing up: `spo2` and `pulse` hold what each value counts as. It needs the `spot` column."""
        columns, typed = dict(self.columns), origin == "typed"
        are_checks = [True] * len(self.times) if typed else columns.get("spot")
        for vital in VITALS:
            if (are_checks or spells) and OUT_OF_RANGE in columns.get(f"{vital}_status", ()):
                checks = are_checks or [False] * len(self.times)
                each = zip(self.times, checks, columns[f"raw_{vital}"], columns[vital], strict=True)
                columns[vital] = [
                    plausibility.believed(vital, raw, value, typed=typed)
                    if is_check or (value is None and plausibility.in_spell(time, vital, spells))
                    else value
                    for time, is_check, raw, value in each
                ]
        return Block(self.times, columns)


def is_wanted(name: str, wanted: Wanted) -> bool:
    vital = name.removeprefix("raw_").removesuffix("_status")
    return wanted is None or name in wanted or vital in wanted


def gather(parts: Sequence[Readings], wanted: Wanted = None) -> Block:
    """In the order given: `join` sorts."""
    columns: dict[str, list[Any]] = {}
    name: str
    for name in VITALS:
        if is_wanted(name, wanted):
            vitals = [getattr(part, name) for part in parts]
            columns[name] = _flat([vital.values for vital in vitals])
            columns[f"raw_{name}"] = _flat([vital.raw for vital in vitals])
            columns[f"{name}_status"] = list(b"".join([vital.statuses for vital in vitals]))
    if wanted is None:
        columns["placed"] = _flat([[part.placed] * len(part.times) for part in parts])
    for name in set().union(*[part.extras for part in parts]):
        if is_wanted(name, wanted):
            columns[name] = _flat([part.extras.get(name) or [None] * len(part.times) for part in parts])
    return Block(_flat([part.times for part in parts]), columns)


def join(blocks: Sequence[Block]) -> Block:
    """One block, in order of time."""
    times = _flat([block.times for block in blocks])
    if len(blocks) == 1 and sorted(times) == times:
        return blocks[0]
    columns = {
        name: _flat([block.columns.get(name) or [None] * len(block.times) for block in blocks])
        for name in set(_flat([block.columns for block in blocks]))
    }
    if (in_order := sorted(times)) != times:
        order = sorted(range(len(times)), key=times.__getitem__)
        columns = {name: [column[i] for i in order] for name, column in columns.items()}
    return Block(in_order, columns)


def filled_in(block: Block) -> Block:
    """One reading a time. A vital that came after the rest of its reading is stored at the same time."""
    times, columns = block
    if len(set(times)) == len(times):
        return block
    kept: list[int] = []
    for i, time in enumerate(times):
        if not kept or times[kept[-1]] != time:
            kept.append(i)
            continue
        other = i
        if all(columns[name][kept[-1]] is None for name in columns.keys() & ("raw_spo2", "raw_pulse")):
            kept[-1], other = i, kept[-1]
        for name, column in columns.items():
            had = column[kept[-1]]
            if name != "reason" and (had is None or (name.endswith("_status") and had == MISSING)):
                column[kept[-1]] = column[other]
    return Block([times[i] for i in kept], {name: [each[i] for i in kept] for name, each in columns.items()})


def _flat(pieces: Iterable[Iterable[Any]]) -> list[Any]:
    return reduce(iadd, pieces, [])
