"""Puts long runs of readings straight into the store, judged as ingest would."""

from sqlalchemy import func, select

from oxiward_core import upkeep
from oxiward_core.base.reading import Readings
from oxiward_core.readings import store
from oxiward_core.rules.plausibility import Plausibility
from oxiward_core.tables.readings import blocks, chains, loose


def judged(start, spo2, pulse=72.0, step=1000, **extras):
    times = list(range(start, start + step * len(spo2), step))
    columns = (spo2, pulse if isinstance(pulse, list) else [pulse] * len(spo2))
    floats = ([None if value is None else float(value) for value in column] for column in columns)
    return Readings(times, *Plausibility().judge(times, *floats), extras)


def put(ward, start, spo2, source=None, origin="device", hidden=False, **more):
    """Returns the source, which is new unless one is given."""
    with ward.database.write() as conn:
        source = source or store.new_source(conn, ward.id, origin, ward.clock(), hidden=hidden)
        store.add(conn, [(source, judged(start, spo2, **more))])
    return source


def stored(ward, *span):
    with ward.database.read() as conn:
        return list(store.read(conn, ward.id, *span))


def row_counts(ward):
    """Loose rows that are not yet packed, and blocks."""
    waiting = loose.join(chains, (chains.c.source == loose.c.source) & (loose.c.key >= chains.c.oldest))
    with ward.database.read() as conn:
        return tuple(conn.scalar(select(func.count()).select_from(table)) for table in (waiting, blocks))


def tidy(ward, **duration):
    ward.clock.advance(**duration)
    upkeep.run(ward.database, ward.clock())
