"""The processor time that keeping 20 ward lists live takes, with nothing else running.

    python -m benchmarks.ward_lists [--patients 20000] [--seconds 10]

Each patient sends a frame every 5 s, and one in 20 is unwell. Those on a list have an hour of readings.
Frames are stored and lists are read by turns, on a simulated clock, so the figure is of reading, ranking,
drawing and encoding. benchmarks.capacity has the sockets too. Exits 1 if the target is missed.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import msgspec
from sqlalchemy import select

from benchmarks.load import streams, ward
from oxiward_core import intake
from oxiward_core.base.ids import new_id
from oxiward_core.base.time_units import HOUR, MINUTE, SECOND
from oxiward_core.care import patient_search, wards
from oxiward_core.database import shards
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.monitors import storage
from oxiward_core.overview.live_members import Asked
from oxiward_core.overview.ward_list import Filter
from oxiward_core.readings import packing, store
from oxiward_core.tables.patients import monitors, pairings, patients
from oxiward_core.tables.readings import blocks, sources
from oxiward_web import ward_rows
from oxiward_web.ward_feed import WardFeed
from tests.support.clock import START, FakeClock
from tests.support.readings import judged

LISTS, ROWS = 20, 100
TARGET_CORES = 0.15
FRAME = streams.PER_FRAME * SECOND
NOW = START + HOUR + 32 * MINUTE + 30 * SECOND  # an hour's blocks are then half merged, as on average


class Site:
    """One patient is enrolled and streams for an hour. The rest are copies, as enrolling takes minutes."""

    def __init__(self, database, count):
        self.clock, began = FakeClock(NOW), NOW - HOUR
        ((self.first, credential),) = ward.enrol(database, 1, began).items()
        for at in range(began + 30 * FRAME, NOW + 1, 30 * FRAME):
            for due in range(at - 29 * FRAME, at + 1, FRAME):
                _store(database, {1: credential.topic}, due)
            if at < NOW:
                packing.run(database, at)
        with database.write() as conn:
            work = UnitOfWork(conn, SYSTEM, NOW)
            self.ward_ids = [wards.save(work, wards.WardDetails(name=f"Ward {n}")).id for n in range(LISTS)]
            self.sources, self.topics = self._copy(conn, count)
        self.have_history = set()

    def _copy(self, conn, count):
        tables = (patients, sources, monitors, pairings)
        record, source, monitor, pairing = (
            dict(conn.execute(select(each)).one()._mapping) for each in tables
        )
        memory, keys, topics, copies = storage.decode_memory(monitor["state"]), {}, [], []
        for number in range(count):
            id, name = new_id(), {"name": f"Simulated {number:05}"}
            ward_id = self.ward_ids[number // streams.UNWELL_ONE_IN % LISTS]
            memory.link.pairing_id, memory.link.source = new_id(), source["key"] + 1 + number
            own = {"patient_id": id, "shard": shards.shard_of(id)}
            keys[id] = memory.link.source
            topics.append(shards.topic(own["shard"], memory.link.pairing_id))
            copies.append(
                (
                    record | name | patient_search.keys(record | name) | {"id": id, "ward_id": ward_id},
                    source | {"key": keys[id], "patient_id": id},
                    monitor | own | {"state": msgspec.msgpack.encode(memory)},
                    pairing | own | {"id": memory.link.pairing_id},
                )
            )
        for table, rows in zip(tables, zip(*copies, strict=True), strict=True):
            conn.execute(table.insert(), rows)
        return keys, topics

    def give_history(self, database, patient_ids):
        new = [self.sources[id] for id in set(patient_ids) - self.have_history - {self.first}]
        self.have_history.update(patient_ids)
        if not new:
            return
        with database.write() as conn:
            first = conn.scalar(select(sources.c.key).where(sources.c.patient_id == self.first))
            columns = [each for each in blocks.c if each is not blocks.c.key]
            for row in conn.execute(select(*columns).where(blocks.c.source == first)).mappings().all():
                conn.execute(blocks.insert(), [{**row, "source": source} for source in new])
            for start in range(NOW - 12 * FRAME, NOW, FRAME):  # with those to come, half of five minutes
                readings = judged(start, [97] * streams.PER_FRAME)
                store.add(conn, [(source, readings) for source in new])

    def run(self, database, seconds):
        """Stores the frames that are due in so many seconds, as one batch."""
        began = self.clock()
        self.clock.advance(seconds)
        # Each has their own moment of the five seconds, spread evenly within every ward.
        due = {n: each for n, each in enumerate(self.topics) if (n * 1237 - began) % FRAME < seconds * SECOND}
        _store(database, due, self.clock())

    def lists(self):
        every = frozenset(self.ward_ids)
        return {
            "a ward each": [Asked("clinician", frozenset([id]), Filter(ward_id=id), ROWS) for id in every],
            # Each user lacks a different ward, so that no two ask for the same list.
            "the whole site": [Asked("clinician", every - {id}, Filter(), ROWS) for id in every],
        }


def _store(database, topics, now):
    frames = [
        intake.Message(topic, streams.frame(number, now // FRAME, now - FRAME + SECOND, "firmware"), now)
        for number, topic in topics.items()
    ]
    with database.write() as conn:
        intake.take(conn, frames, now)


def measure(site, database, lists, seconds):
    """Seconds of processor time for the first reading and for each later one, and the wait between them."""
    feed, sent = WardFeed(database, site.clock), {}

    def read():
        began = time.process_time()
        for asked, snapshot in feed.read(lists).items():
            msgspec.json.encode(snapshot.since(sent.get(asked)))
            sent[asked] = snapshot
        return time.process_time() - began

    first, later = read(), []
    # Until trends are being drawn again. To save time, the well who are on no list send only at the end.
    shown = {id for snapshot in sent.values() for id in snapshot.rows}
    numbers = [n for n, id in enumerate(site.sources) if id in shown or not streams.stays_well(n)]
    for _ in range(ward_rows.RENEWED_AFTER // FRAME - 1):
        site.clock.now += FRAME
        _store(database, {n: site.topics[n] for n in numbers}, site.clock())
        read()
    site.run(database, streams.PER_FRAME)
    read()
    for _ in range(round(seconds / feed.beat_s)):
        site.run(database, feed.beat_s)
        later.append(read())
    return first, later, feed.beat_s


def warmed_up(database, count):
    """By then the unwell have their alerts."""
    site = Site(database, count)
    unwell = {n: topic for n, topic in enumerate(site.topics) if not streams.stays_well(n)}
    for round_ in range(8):
        site.clock.now += FRAME
        _store(database, dict(enumerate(site.topics)) if round_ == 7 else unwell, site.clock())
    for lists in site.lists().values():
        shown = WardFeed(database, site.clock).read(lists).values()
        site.give_history(database, [id for snapshot in shown for id in snapshot.rows])
    return site


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=20_000)
    parser.add_argument("--seconds", type=int, default=10)
    options, met = parser.parse_args(), True
    with tempfile.TemporaryDirectory(prefix="oxiward-lists-") as temporary:
        database = ward.new_database(Path(temporary))
        site = warmed_up(database, options.patients)
        for kind, lists in site.lists().items():
            first, later, beat_s = measure(site, database, lists, options.seconds)
            cores = statistics.mean(later) / beat_s
            met &= cores <= TARGET_CORES
            print(
                f"{LISTS} lists of {kind}: {cores:.3f} of a core, {cores / TARGET_CORES:.2f} of the target. "
                f"A beat, every {beat_s:.1f} s, takes {1000 * statistics.median(later):.0f} ms, "
                f"{1000 * max(later):.0f} ms at most, and {statistics.mean(later) / first:.3f} of the time "
                "of reading them afresh."
            )
    raise SystemExit(not met)


if __name__ == "__main__":
    main()
