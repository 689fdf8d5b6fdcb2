"""Folds loose readings into blocks every five minutes, and an hour's blocks into one when it is over.

The slow part is done with no lock held. The result is written only if nobody has rewritten the source
meanwhile, so any number of workers may pack at once, beside ingest, imports and erasure.
"""

import random
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, Connection, bindparam, func, literal, select, union

from oxiward_core.base.time_units import HOUR, MINUTE
from oxiward_core.database import Database
from oxiward_core.readings import codec, series
from oxiward_core.readings.block import Block
from oxiward_core.tables.readings import blocks, loose, reviews_due, sources

EVERY_MINUTES = 5
SEALED_WITHIN_MINUTES = 30
SUMMARISED_FROM = 200  # readings; fewer are summed up about as fast as a summary is read
_FULL = codec.MAX_READINGS // 2
_MAX_ROWS = 4000
_COMMIT_READINGS = 20_000
_COMMIT_FOLDS = 50


class Fold(NamedTuple):
    """A new block, and the rows that it replaces."""

    patient_id: str
    rewrites: int
    loose_keys: list[int]
    block_keys: list[int]
    block: dict[str, Any]


def run(database: Database, now: int) -> int:
    """Pack all that is due, and return how many blocks were written."""
    with database.read() as conn:
        work = due(conn, now)
    written, held = 0, 0
    folds: list[Fold] = []
    for i, (source, hour) in enumerate(work, 1):
        with database.read() as conn:
            fold = prepare(conn, source, hour, now)
        if fold:
            folds.append(fold)
            held += fold.block["count"]
        if folds and (held >= _COMMIT_READINGS or len(folds) >= _COMMIT_FOLDS or i == len(work)):
            with database.write() as conn:
                written += commit(conn, folds)
            folds, held = [], 0
    return written


def due(conn: Connection, now: int) -> list[tuple[int, int]]:
    """Sources and hours. Each device has its own minute of the five, so that the work is spread out."""
    # From one source to the next by the index, which spares reading every row.
    waiting = select(func.min(loose.c.source).label("source")).cte("waiting", recursive=True)
    following = select(func.min(loose.c.source)).where(loose.c.source > waiting.c.source).scalar_subquery()
    waiting = waiting.union_all(select(following).where(waiting.c.source.is_not(None)))
    minute = literal(now // MINUTE, BigInteger)
    its_turn = (minute - (minute + sources.c.key) % EVERY_MINUTES) * MINUTE
    rows = (
        select(loose.c.source, loose.c.first // HOUR)
        .join_from(waiting, sources, sources.c.key == waiting.c.source)
        .join(loose, loose.c.source == sources.c.key)
        .where(~sources.c.hidden)
    )
    query = union(
        rows.where(sources.c.kind == "device", loose.c.first < its_turn),
        rows.where(sources.c.kind != "device"),
        select(blocks.c.source, blocks.c.first // HOUR).where(blocks.c.seal_at <= now),
    )
    found = sorted((source, hour * HOUR) for source, hour in conn.execute(query))
    start = random.randrange(len(found) or 1)  # so that two workers seldom prepare the same block
    return found[start:] + found[:start]


def prepare(conn: Connection, source: int, hour: int, now: int) -> Fold | None:
    this = {"source": source, "start": hour, "end": hour + HOUR - 1}
    # Before the rows: whoever changes those afterwards changes `rewrites` too.
    owner = conn.execute(_OWNER, this).first()
    if owner is None:
        return None
    seal_at = hour + HOUR + (1 + source % SEALED_WITHIN_MINUTES) * MINUTE
    is_over = seal_at <= now or owner.kind != "device"
    fresh = conn.execute(_LOOSE_ROWS, this).all()
    earlier = conn.execute(_BLOCK_ROWS, this).all() if is_over else []
    if not fresh and not any(row.seal_at for row in earlier):
        return None
    found = [*fresh, *earlier]
    fitting = sum(total <= codec.MAX_READINGS for total in accumulate(row.readings for row in found))
    block = codec.unpack([row.data for row in found[:fitting]])
    keys = [row.key for row in found[:fitting]]
    row = {
        "source": source,
        "first": block.times[0],
        "last": block.times[-1],
        "count": len(block.times),
        "seal_at": None if is_over or len(block.times) >= _FULL else seal_at,
        "data": codec.pack(block),
        **_summaries(block),
    }
    return Fold(owner.patient_id, owner.rewrites, keys[: len(fresh)], keys[len(fresh) :], row)


def commit(conn: Connection, folds: Sequence[Fold]) -> int:
    rewrites = claim(conn, [fold.block["source"] for fold in folds])
    folds = [fold for fold in folds if rewrites.get(fold.block["source"]) == fold.rewrites]
    if not folds:
        return 0
    replaced: defaultdict[int, list[int]] = defaultdict(list)
    for fold in folds:
        replaced[fold.block["source"]] += fold.loose_keys
    for source, keys in replaced.items():
        if keys:
            conn.execute(_DELETE_LOOSE, {"source": source, "keys": keys})
    if merged := [key for fold in folds for key in fold.block_keys]:
        conn.execute(blocks.delete().where(blocks.c.key.in_(merged)))
    conn.execute(blocks.insert(), [fold.block for fold in folds])
    if sealed := {fold.patient_id for fold in folds if fold.block["seal_at"] is None}:
        conn.execute(reviews_due.insert(), [{"patient_id": patient_id} for patient_id in sealed])
    return len(folds)


def claim(conn: Connection, wanted: Sequence[int]) -> dict[int, int]:
    """Those of the sources that nobody else is changing, with their count of rewrites until now."""
    query = select(sources.c.key, sources.c.rewrites).where(sources.c.key.in_(set(wanted)))
    free = dict(conn.execute(query.with_for_update(skip_locked=True)).all())
    conn.execute(sources.update().where(sources.c.key.in_(free)).values(rewrites=sources.c.rewrites + 1))
    return free


def _summaries(block: Block) -> dict[str, bytes | None]:
    if len(block.times) < SUMMARISED_FROM:
        return {"by_minute": None, "by_hour": None}
    by_minute = {name: each.thinned(MINUTE) for name, each in series.of_block(block).items()}
    by_hour = {name: each.thinned(HOUR) for name, each in by_minute.items()}
    return {"by_minute": series.pack(by_minute), "by_hour": series.pack(by_hour)}


_OWNER = select(sources.c.patient_id, sources.c.kind, sources.c.rewrites).where(
    sources.c.key == bindparam("source")
)
_LOOSE_ROWS, _BLOCK_ROWS = (
    select(table.c.key, table.c["count"].label("readings"), table.c.data, *more)
    .where(table.c.source == bindparam("source"), table.c["count"] < _FULL)
    .where(table.c.first.between(bindparam("start"), bindparam("end")))
    .order_by(table.c.first)
    .limit(_MAX_ROWS)
    for table, more in ((loose, []), (blocks, [blocks.c.seal_at]))
)
_DELETE_LOOSE = loose.delete().where(
    loose.c.source == bindparam("source"), loose.c.key.in_(bindparam("keys", expanding=True))
)
