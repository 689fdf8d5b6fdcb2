"""Finds the rows that hold a patient's readings.

Each query takes loose rows and blocks together, so that it sees a reading once even while it is packed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, Executable, FromClause, bindparam, case, func, null, select
from sqlalchemy import union_all as both

from oxiward_core.base.reading import Origin
from oxiward_core.base.time_units import HOUR
from oxiward_core.readings.chains import walk
from oxiward_core.rules.plausibility import Spell
from oxiward_core.tables.readings import blocks, chains, sources

Detail = Literal["data", "by_minute", "by_hour"]
Counts = dict[int, dict[int, int]]
"""How many readings there are, by hour and source."""


class Stored(NamedTuple):
    """What one source has within one hour."""

    patient_id: str
    source: int
    origin: Origin
    hour: int
    readings: int
    data: list[bytes]
    summaries: list[bytes]
    """In place of the data of those blocks that have the summary asked for."""
    spells: Sequence[Spell] = ()


def hour_of(time: int) -> int:
    return time - time % HOUR


def fetch(
    conn: Connection, patient_ids: Collection[str], start: int, end: int, detail: Detail = "data"
) -> list[Stored]:
    """Every row of a visible source with a reading from `start` to `end`, by hour and source."""
    found = defaultdict(list)
    for row in conn.execute(_fetch_query(detail), _parameters(patient_ids, start, end)).all():
        patient_id, origin, source, first, *content = row
        found[first - first % HOUR, source, patient_id, origin].append((first, *content))
    stored = []
    for (hour, source, patient_id, origin), rows in sorted(found.items()):
        _, sizes, data, summaries = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
        stored.append(
            Stored(patient_id, source, origin, hour, sum(sizes), _present(data), _present(summaries))
        )
    return stored


def counts(conn: Connection, patient_id: str, start: int, end: int) -> Counts:
    """For the hours that have a row between these times, oldest first."""
    found: Counts = {}
    for hour, source, count in sorted(conn.execute(_counts_query(), _parameters([patient_id], start, end))):
        by_source = found.setdefault(hour * HOUR, {})
        by_source[source] = by_source.get(source, 0) + int(count)
    return found


def spans(counted: Counts, readings: int) -> Iterator[tuple[int, int]]:
    """The first and last millisecond of runs of these hours, each with about so many readings."""
    start, held = None, 0
    for i, (hour, by_source) in enumerate(counted.items(), 1):
        start, held = hour if start is None else start, held + sum(by_source.values())
        if held >= readings or i == len(counted):
            yield start, hour + HOUR - 1
            start, held = None, 0


def of_source(conn: Connection, source: int, start: int, end: int) -> Sequence[bytes]:
    return conn.scalars(_source_query(), {"source": source, **_parameters((), start, end)}).all()


def _parameters(patient_ids: Collection[str], start: int, end: int) -> dict[str, Any]:
    return {"patients": list(patient_ids), "hour": hour_of(start), "start": start, "end": end}


def _present(items: Sequence[bytes | None]) -> list[bytes]:
    return [item for item in items if item]


_THEIRS = sources.c.patient_id.in_(bindparam("patients", expanding=True)) & ~sources.c.hidden


def _in_range(table: FromClause) -> ColumnElement[bool]:
    return table.c.first.between(bindparam("hour"), bindparam("end")) & (table.c.last >= bindparam("start"))


def _walk(which: ColumnElement[bool]) -> FromClause:
    return walk(which & (chains.c.earliest <= bindparam("end")))


def _visible() -> tuple[tuple[FromClause, ColumnElement[bool]], ...]:
    """Blocks and loose rows, each with the condition that joins it to the patients' sources."""
    loose = _walk(_THEIRS & (chains.c.source == sources.c.key))
    return (
        (blocks, _THEIRS & (blocks.c.source == sources.c.key) & _in_range(blocks)),
        (loose, (loose.c.source == sources.c.key) & _in_range(loose)),
    )


@cache
def _fetch_query(detail: Detail) -> Executable:
    def content(table: FromClause) -> tuple[ColumnElement[Any], ...]:
        if table is not blocks or detail == "data":
            return table.c.data, null()
        # A draft has no summary of its hour. Typed readings are wanted one by one.
        summary = case((sources.c.kind != "typed", func.coalesce(blocks.c[detail], blocks.c.by_minute)))
        return case((summary.is_(None), blocks.c.data)), summary

    return both(
        *(
            select(sources.c.patient_id, sources.c.kind, table.c.source, table.c.first, table.c["count"])
            .add_columns(*content(table))
            .where(visible)
            for table, visible in _visible()
        )
    )


@cache
def _counts_query() -> Executable:
    return both(
        *(
            select((table.c.first // HOUR).label("hours"), table.c.source, func.sum(table.c["count"]))
            .where(visible)
            .group_by("hours", table.c.source)
            for table, visible in _visible()
        )
    )


@cache
def _source_query() -> Executable:
    loose = _walk(chains.c.source == bindparam("source"))
    return both(
        select(blocks.c.data).where(blocks.c.source == bindparam("source"), _in_range(blocks)),
        select(loose.c.data).where(_in_range(loose)),
    )
