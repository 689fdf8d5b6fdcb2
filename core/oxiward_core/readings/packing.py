"""Folds loose readings into a draft every five minutes, and an hour's drafts into one block when it is over.

The slow part is done with no lock held. The result is written only if nobody has rewritten the source
meanwhile, so any number of workers may pack at once, beside ingest, imports and erasure.
"""

import random
import time
from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from itertools import accumulate
from typing import NamedTuple

from sqlalchemy import BigInteger, Connection, bindparam, literal, select

from oxiward_core.base.time_units import HOUR, MINUTE
from oxiward_core.database import Database, execute_many, is_outage
from oxiward_core.readings import chains, codec, folding, rows
from oxiward_core.readings.folding import Folded, Piece
from oxiward_core.tables import readings as tables
from oxiward_core.tables.readings import blocks, reviews_due, sources

EVERY_MINUTES = 5
SEALED_WITHIN_MINUTES = 30
_FULL = codec.MAX_READINGS // 2
_COMMIT_READINGS = 60_000
_COMMIT_FOLDS = 50
PAUSE_S = 0.02  # between transactions that would else follow at once: others wait for SQLite's one lock


class Job(NamedTuple):
    source: int
    patient_id: str
    kind: str
    rewrites: int
    """From before its rows are read: whoever changes those afterwards changes this too."""
    hours: Sequence[int]
    """Those that are due to be sealed."""


class Fold(NamedTuple):
    """A source's new blocks, and the rows that they replace."""

    job: Job
    new: list[tuple[Folded, int | None]]
    """Each with the time at which to seal it, unless it is sealed."""
    last_loose_key: int | None
    block_keys: list[int]
    has_more: bool


def run(database: Database, now: int) -> None:
    """Pack all that is due. One source's fault does not hold up the others, and is raised at the end."""
    with database.read() as conn:
        jobs = deque(due(conn, now))
    failures: dict[int, Exception] = {}
    while jobs:
        with database.read() as conn:
            folds = _prepare_some(conn, jobs, now, failures)
        if folds:
            with database.write() as conn:
                written = commit(conn, folds)
            unfinished = [fold.job for fold in written if fold.has_more]
            jobs += [job._replace(rewrites=job.rewrites + 1) for job in unfinished]
    _sweep(database, failures)
    for failure in failures.values():
        raise failure


def due(conn: Connection, now: int) -> list[Job]:
    """Each device has its own minute of the five, so that the work is spread out."""
    minute, earliest = literal(now // MINUTE, BigInteger), tables.chains.c.earliest
    its_turn = (minute - (minute + sources.c.key) % EVERY_MINUTES) * MINUTE
    # Readings far ahead were stored before the clock was set back, and would hold up the sweep.
    is_due = (sources.c.kind != "device") | ~earliest.between(its_turn, now + EVERY_MINUTES * MINUTE)
    owners = select(*sources.c["key", "patient_id", "kind", "rewrites"]).where(~sources.c.hidden)
    waiting = owners.where(tables.chains.c.source == sources.c.key, chains.IS_WAITING, is_due)
    jobs = {row.key: Job._make((*row, ())) for row in conn.execute(waiting)}
    over = owners.add_columns(blocks.c.first // HOUR).where(blocks.c.source == sources.c.key)
    for source, patient_id, kind, rewrites, hour in conn.execute(
        over.where(blocks.c.seal_at <= now).distinct()
    ):
        earlier = jobs[source].hours if source in jobs else ()
        jobs[source] = Job(source, patient_id, kind, rewrites, (*earlier, hour * HOUR))
    found = sorted(jobs.values())
    start = random.randrange(len(found) or 1)  # so that two workers seldom prepare the same block
    return found[start:] + found[:start]


def prepare(conn: Connection, job: Job, now: int) -> Fold:
    loose, has_more = chains.oldest_rows(conn, job.source, codec.MAX_READINGS)
    by_hour: defaultdict[int, list[bytes]] = defaultdict(list, {hour: [] for hour in job.hours})
    for _, first, _, data in loose:
        by_hour[first - first % HOUR].append(data)
    fold = Fold(job, [], loose[-1][0] if loose else None, [], has_more)
    for hour, fresh in by_hour.items():
        # In one of the source's own minutes, in which it has loose rows to pack anyway.
        seal_at = hour + HOUR + (SEALED_WITHIN_MINUTES - job.source % SEALED_WITHIN_MINUTES) * MINUTE
        pieces = [Piece.of_loose(fresh)] if fresh else []
        held = sum(piece.readings.size for piece in pieces)
        if job.kind == "device" and now < seal_at and held < _FULL:
            fold.new.extend((folding.drafted(piece), seal_at) for piece in pieces)
            continue
        found = conn.execute(_BLOCK_ROWS, {"source": job.source, "start": hour, "end": hour + HOUR - 1}).all()
        fitting = sum(
            held + total <= codec.MAX_READINGS for total in accumulate(row.readings for row in found)
        )
        if pieces or any(row.seal_at for row in found):
            pieces += [Piece.of_block(row.data, row.by_minute) for row in found[:fitting]]
            fold.block_keys.extend(row.key for row in found[:fitting])
            fold.new.append((folding.sealed(pieces), None))
    return fold


def commit(conn: Connection, folds: Sequence[Fold]) -> list[Fold]:
    """Returns those that were written."""
    rewrites = claim(conn, [fold.job.source for fold in folds])
    free = chains.lock(conn, rewrites)
    folds = [
        fold
        for fold in folds
        if rewrites.get(fold.job.source) == fold.job.rewrites
        and (fold.last_loose_key is None or fold.job.source in free)
    ]
    chains.mark_packed(conn, {fold.job.source: fold.last_loose_key for fold in folds if fold.last_loose_key})
    chains.renew_earliest(
        conn, [fold.job.source for fold in folds if fold.last_loose_key and not fold.has_more]
    )
    execute_many(conn, _DELETE_BLOCK, [(key,) for fold in folds for key in fold.block_keys])
    new = [(fold.job, block, seal_at) for fold in folds for block, seal_at in fold.new]
    execute_many(conn, _INSERT_BLOCK, [(job.source, seal_at, *block) for job, block, seal_at in new])
    sealed = [(job.patient_id, rows.hour_of(block.first)) for job, block, seal_at in new if seal_at is None]
    execute_many(conn, _ASK_REVIEW, sealed)
    return folds


def claim(conn: Connection, wanted: Sequence[int]) -> dict[int, int]:
    """Those of the sources that nobody else is changing, with their count of rewrites until now."""
    query = select(sources.c.key, sources.c.rewrites).where(sources.c.key.in_(set(wanted)))
    free = dict(conn.execute(query.with_for_update(skip_locked=True)).all())
    conn.execute(sources.update().where(sources.c.key.in_(free)).values(rewrites=sources.c.rewrites + 1))
    return free


def _prepare_some(conn: Connection, jobs: deque[Job], now: int, failures: dict[int, Exception]) -> list[Fold]:
    """As many as make a short transaction."""
    folds: list[Fold] = []
    held = 0
    while jobs and held < _COMMIT_READINGS and len(folds) < _COMMIT_FOLDS:
        job = jobs.popleft()
        try:
            fold = prepare(conn, job, now)
        except Exception as error:
            if is_outage(error):
                raise
            failures[job.source] = error
            continue
        if fold.new:
            folds.append(fold)
            held += sum(block.size for block, _ in fold.new)
    return folds


def _sweep(database: Database, failed: Collection[int]) -> None:
    with database.read() as conn:
        below = chains.packed_below(conn, list(failed))
    while True:
        with database.write() as conn:
            if not chains.sweep(conn, below):
                return
        time.sleep(PAUSE_S)


_BLOCK_ROWS = (
    select(*blocks.c["key", "seal_at", "by_minute", "data"], blocks.c["count"].label("readings"))
    .where(blocks.c.source == bindparam("source"), blocks.c["count"] < _FULL)
    .where(blocks.c.first.between(bindparam("start"), bindparam("end")))
    .order_by(blocks.c.first)
)
_INSERT_BLOCK = (
    f"INSERT INTO {blocks.name} (source, seal_at, first, last, count, by_hour, by_minute, data) "
    "VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
)
_DELETE_BLOCK = f"DELETE FROM {blocks.name} WHERE key = ?"
_ASK_REVIEW = f"INSERT INTO {reviews_due.name} (patient_id, hour) VALUES (?, ?)"
