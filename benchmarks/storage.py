"""Bytes a reading on disk, the speed of a long stay's charts, and what 50 million stored readings cost.

    python -m benchmarks.storage [size] [work] [stay] [full] [--postgres] [--millions 50]

Exits 1 if a target is missed. `--postgres` adds PostgreSQL to `size`.
"""

import argparse
import gc
import itertools
import random
import shutil
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import literal, select

from benchmarks import throughput
from benchmarks.load import streams, ward
from benchmarks.load.fleet import allow_open_files
from oxiward.running import memory
from oxiward_core import intake, upkeep
from oxiward_core.base.reading import Readings
from oxiward_core.base.time_units import DAY, END_OF_TIME, HOUR, MINUTE, rfc3339
from oxiward_core.database import Database
from oxiward_core.frames import decoding
from oxiward_core.readings import packing, rows, store
from oxiward_core.rules.plausibility import Plausibility
from oxiward_core.statistics import hours, reviews
from oxiward_core.tables import readings as tables
from oxiward_core.times import system_clock
from tests.support.databases import Postgres

SIZE_TARGET = 4
UPKEEP_TARGET_US = 6
BATCH = 200
SLOWER_ALLOWED = 1.2
SIZE_PATIENTS, SIZE_HOURS = 12, 3
FULL_PATIENTS = 1000
FRAME_MS = throughput.FRAME_MS


def used_bytes(database):
    """Of the pages in use. On SQLite those of the whole file; on PostgreSQL, of the readings' tables."""
    with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as conn:

        def ask(sql):
            return conn.exec_driver_sql(sql).scalar()

        if database.is_sqlite:
            return (ask("PRAGMA page_count") - ask("PRAGMA freelist_count")) * ask("PRAGMA page_size")
        conn.exec_driver_sql("VACUUM FULL")
        kept = (tables.sources, tables.loose, tables.chains, tables.blocks, tables.tallies, tables.baselines)
        return sum(ask(f"SELECT pg_total_relation_size('{table.name}')") for table in kept)


def size(database, kind, name):
    """Frames of five go through ingest's own code and upkeep, on a clock that runs fast."""
    start = rows.hour_of(system_clock()) - DAY
    topics = [each.topic for each in ward.enrol(database, SIZE_PATIENTS, start).values()]
    frames = [frame for record in streams.records() for frame in streams.templates(record, kind)]
    before, a_step = used_bytes(database), 5 * MINUTE // FRAME_MS
    for step in range(SIZE_HOURS * HOUR // FRAME_MS // a_step):
        now = start + (step + 1) * 5 * MINUTE
        messages = [
            intake.Message(topic, frames[(i + 233 * number) % len(frames)] % (start + i * FRAME_MS), now)
            for number, topic in enumerate(topics)
            for i in range(step * a_step, (step + 1) * a_step)
        ]
        with database.write() as conn:
            intake.take(conn, messages, now)
        upkeep.run(database, now)
    upkeep.run(database, now + HOUR)
    each = (used_bytes(database) - before) / (SIZE_PATIENTS * SIZE_HOURS * 3600)
    print(f"{name}, {kind} frames: {each:.2f} bytes a reading, {each / SIZE_TARGET:.2f} of the target")
    return each <= SIZE_TARGET


def sizes(folder, options):
    met = [size(ward.new_database(folder / kind), kind, "SQLite") for kind in streams.FIELDS]
    if options.postgres:
        server = Postgres(Path(tempfile.mkdtemp(prefix="oxiward-pg-")))
        try:
            met += [size(Database(server.new_url()), kind, "PostgreSQL") for kind in streams.FIELDS]
        finally:
            server.close()
    return all(met)


def judged_frames():
    """The times are filled in later."""
    plausibility, found = Plausibility(), []
    for record in streams.records():
        for template in streams.templates(record, "firmware"):
            frame = decoding.decode(template % 0)
            times = frame.times_from(len(found) * FRAME_MS)
            found.append((*plausibility.judge(times, frame.spo2, frame.pulse), frame.extras))
    return found


class TimedWrites(Database):
    """Notes how long each transaction holds the write lock."""

    def __init__(self, url):
        super().__init__(url)
        self.held_ms = []

    @contextmanager
    def write(self):
        with super().write() as conn:
            began = time.perf_counter()
            yield conn
        self.held_ms.append(1000 * (time.perf_counter() - began))


def work(folder, options):
    """Frames in batches from patients in no order, and upkeep each minute, on a clock that runs fast."""
    database, start = ward.new_database(folder / "data"), rows.hour_of(system_clock()) - DAY + 12 * HOUR
    ward.enrol(database, options.patients, start)
    tidied, frames = TimedWrites(database.engine.url), judged_frames()
    with database.read() as conn:
        sources = conn.scalars(select(tables.sources.c.key)).all()
    random.Random(0).shuffle(sources)
    gc.freeze()  # as `serve` has it
    gc.set_threshold(memory.COLLECT_EVERY)
    counted_from, adding_s, upkeep_s = round(0.6 * options.minutes), 0, 0
    for minute in range(options.minutes):
        if minute == counted_from:
            adding_s = upkeep_s = 0
            tidied.held_ms.clear()
        for i in range(minute * MINUTE // FRAME_MS, (minute + 1) * MINUTE // FRAME_MS):
            times = list(range(start + i * FRAME_MS, start + (i + 1) * FRAME_MS, 1000))
            sent = [(key, Readings(times, *frames[(i + 233 * key) % len(frames)])) for key in sources]
            began = time.process_time()
            for at in range(0, len(sent), BATCH):
                with database.write() as conn:
                    store.add(conn, sent[at : at + BATCH])
            adding_s += time.process_time() - began
        began = time.process_time()
        upkeep.run(tidied, start + (minute + 1) * MINUTE)
        upkeep_s += time.process_time() - began
    count, held = options.patients * (options.minutes - counted_from) * 60, tidied.held_ms
    each = upkeep_s / count * 1e6
    print(f"{options.patients:,} patients, from minute {counted_from} to {options.minutes}:")
    print(f"  storing, with its commit: {adding_s / count * streams.PER_FRAME * 1e6:.1f} µs a frame")
    print(f"  upkeep: {each:.1f} µs a reading, {each / UPKEEP_TARGET_US:.2f} of the target")
    p99 = statistics.quantiles(held, n=100, method="inclusive")[-1]
    print(f"  it holds the write lock for {p99:.0f} ms at the 99th percentile, and {max(held):.0f} at most")
    return each <= UPKEEP_TARGET_US


def fill(database, patient_id, count):
    """So many readings with every field, up to two hours ago; packed and tallied. Returns their source."""
    now = system_clock()
    seconds = itertools.cycle([reading for record in streams.records() for reading in record])
    times, plausibility = range(now - 2 * HOUR - 1000 * count, now - 2 * HOUR, 1000), Plausibility()
    with database.write() as conn:
        source = conn.scalar(select(tables.sources.c.key).where(tables.sources.c.patient_id == patient_id))
        for at in range(0, count, 3600):
            chunk = list(itertools.islice(seconds, len(part := list(times[at : at + 3600]))))
            columns = {name: [each[name] for each in chunk] for name in streams.FIELDS["firmware"]}
            vitals = plausibility.judge(part, columns.pop("spo2"), columns.pop("pulse"))
            store.add(conn, [(source, Readings(part, *vitals, columns))])
    packing.run(database, now)
    reviews.run(database, now)
    return source


def timed_ms(server, path, times=9):
    found = []
    for _ in range(times + 1):
        began = time.perf_counter()
        server.client.get(path).raise_for_status()
        found.append(1000 * (time.perf_counter() - began))
    return statistics.median(found[1:])


def stay(folder, _options):
    database = ward.new_database(folder / "data")
    paired = ward.enrol(database, 1, system_clock() - 14 * DAY)
    (patient_id,) = paired
    fill(database, patient_id, 14 * DAY // 1000)
    with ward.running(folder, database, paired) as system:
        path, took = f"/api/v1/patients/{patient_id}", {}
        for name, span in (
            ("14 days", 14 * DAY),
            ("a day", DAY),
            ("5 hours", 5 * HOUR),
            ("10 minutes", 10 * MINUTE),
        ):
            end = system_clock() - 2 * HOUR
            query = f"from={rfc3339(end - span)}&to={rfc3339(end)}"
            took[f"chart of {name}"] = timed_ms(system.server, f"{path}/chart?{query}", 5)
        took["statistics of 14 days"] = timed_ms(system.server, f"{path}/statistics", 5)
    print("A stay of 1,209,600 readings:", ", ".join(f"{name} {ms:.0f} ms" for name, ms in took.items()))
    return max(took.values()) < 1000


def copy_history(database, patient_ids, count):
    """One patient's history is made as ingest would make it, and its rows are copied to the rest."""
    first, *others = patient_ids
    original, blocks = fill(database, first, count), tables.blocks
    copied = [column for column in blocks.c if column.name not in ("key", "source")]
    with database.write() as conn:
        counted = list(hours.count(conn, first, list(hours.stamps_of(conn, first, 0, END_OF_TIME))))
        sources = dict(conn.execute(select(tables.sources.c.patient_id, tables.sources.c.key)).all())
        # An hour at a time, so that one patient's blocks lie as far apart on disk as they really would.
        for key in conn.scalars(select(blocks.c.key).where(blocks.c.source == original)).all():
            for patient_id in others:
                row = select(literal(sources[patient_id]), *copied).where(blocks.c.key == key)
                conn.execute(blocks.insert().from_select(["source", *copied], row))
        for patient_id in others:
            stamps = hours.stamps_of(conn, patient_id, 0, END_OF_TIME)
            hours.keep(conn, patient_id, [hour._replace(stamp=stamps[hour.start]) for hour in counted], [])


def full(folder, options):
    database = ward.new_database(folder / "empty" / "data")
    paired = ward.enrol(database, FULL_PATIENTS)
    database.close()
    shutil.copytree(folder / "empty", folder / "full")
    database = ward.new_database(folder / "full" / "data")
    copy_history(database, list(paired), round(options.millions * 1e6 / FULL_PATIENTS))
    database.close()
    megabytes = (folder / "full" / "data" / "oxiward.db").stat().st_size / 1e6
    print(
        f"{options.millions:g} million readings of {FULL_PATIENTS:,} patients: a file of {megabytes:,.0f} MB"
    )

    found = defaultdict(lambda: defaultdict(list))
    for state in ["empty", "full"] * options.rounds:
        run = shutil.copytree(folder / state, folder / "run")
        database = ward.new_database(run / "data")
        with ward.running(run, database, paired) as system:
            start = system_clock() - options.frames * FRAME_MS
            rate, _ = throughput.burst(system, options.frames, "firmware", start)
            found["ingest, ms for 1,000 readings"][state].append(1e6 / rate)
            patient, since = system.patient_ids[501], rfc3339(start)
            for name, path in {
                "ward list, ms": "/",
                "patient page, ms": f"/patients/{patient}",
                "chart of the newest readings, ms": f"/api/v1/patients/{patient}/chart?from={since}",
                "list of the newest readings, ms": f"/api/v1/patients/{patient}/readings?from={since}",
            }.items():
                found[name][state].append(timed_ms(system.server, path, 21))
        database.close()
        shutil.rmtree(run)
    met = True
    for name, figures in found.items():
        empty, filled = (statistics.median(figures[state]) for state in ("empty", "full"))
        print(f"  {name:<34} empty {empty:6.1f}   full {filled:6.1f}   ratio {filled / empty:.2f}")
        met &= filled <= SLOWER_ALLOWED * empty
    return met


def main():
    sections = {"size": sizes, "work": work, "stay": stay, "full": full}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--millions", type=float, default=50)
    parser.add_argument("--frames", type=int, default=40, help="from each device, in `full`")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--patients", type=int, default=200, help="in `work`")
    parser.add_argument("--minutes", type=int, default=150, help="in `work`, of which the last 40%% count")
    options = parser.parse_args()
    if unknown := set(options.sections) - sections.keys():
        parser.error(f"no such section: {', '.join(unknown)}")
    allow_open_files()
    met = []
    for name in options.sections or sections:
        with tempfile.TemporaryDirectory(prefix="oxiward-storage-") as folder:
            met.append(sections[name](Path(folder), options))
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
