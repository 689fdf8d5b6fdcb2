"""A ward under steady load for over an hour, so that it packs a whole hour's readings while it runs.

    python -m benchmarks.soak [--devices 200] [--minutes 65]

Each device sends a reading a second, and falls once. A ward list stays open. Exits 1 unless each reading is
stored once, each alert is delivered, and memory, file handles and disk, readings apart, grow by 15% at most.
"""

import argparse
import re
import sqlite3
import statistics
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

from benchmarks.faults import MAX_DEVICES
from oxiward_core.tables.readings import blocks, loose
from tests.support.load import Load
from tests.support.server import Receiver, Server

SETTLED_AFTER_MINUTES = 15  # by then, readings have been packed three times
MOST_GROWTH = 1.15


class Sample(NamedTuple):
    memory_mb: float
    handles: int
    broker_files_mb: float
    log_mb: float
    """SQLite's write-ahead log."""
    other_tables_mb: float
    loose_mb: float
    packed_mb: float


def own_memory_mb(process):
    """Without the pages of files, whose share changes with whatever else the machine runs."""
    return (
        int(re.search(r"Pss_Anon: +(\d+)", Path(f"/proc/{process.pid}/smaps_rollup").read_text())[1]) / 1024
    )


def lasting_processes(ward):
    """Upkeep's is left out: it ends after each run, so it cannot grow."""
    children = {name: ward.child(name) for name in ("broker", "ingest", "gate", "notifier", "web")}
    return {"supervisor": psutil.Process(ward.process.pid), **children}


def sample(ward):
    processes = lasting_processes(ward).values()
    with closing(sqlite3.connect(ward.data_dir / "oxiward.db")) as database:
        packed, unpacked = (
            database.execute(f"SELECT coalesce(sum(length(data)), 0) FROM {table}").fetchone()[0]
            for table in (blocks.name, loose.name)
        )
        sizes = dict(database.execute("SELECT name, sum(pgsize) FROM dbstat GROUP BY name"))
    broker = 0
    for path in (ward.data_dir / "broker").rglob("*"):
        with suppress(FileNotFoundError):
            broker += path.stat().st_size
    return Sample(
        sum(map(own_memory_mb, processes)),
        sum(each.num_fds() for each in processes),
        broker / 1e6,
        (ward.data_dir / "oxiward.db-wal").stat().st_size / 1e6,
        sum(size for name, size in sizes.items() if blocks.name not in name and loose.name not in name) / 1e6,
        unpacked / 1e6,
        packed / 1e6,
    )


def sealed_hours(ward):
    with closing(sqlite3.connect(ward.data_dir / "oxiward.db")) as database:
        return database.execute("SELECT count(*) FROM blocks WHERE seal_at IS NULL").fetchone()[0]


def watch_the_list(ward):
    with suppress(httpx.HTTPError):
        while True:
            with ward.client.stream("GET", "/live/ward") as stream:
                for _ in stream.iter_bytes():
                    pass


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=MAX_DEVICES)
    parser.add_argument("--minutes", type=int, default=65)
    options = parser.parse_args()
    if not 0 < options.devices <= MAX_DEVICES or not 40 <= options.minutes <= 600:
        parser.error(f"Give 1 to {MAX_DEVICES} devices and 40 to 600 minutes.")

    samples, seconds = [], 60 * options.minutes
    with (
        tempfile.TemporaryDirectory(prefix="oxiward-soak-") as folder,
        Server(Path(folder)) as ward,
        Receiver() as hook,
    ):
        ward.add_webhook(hook)
        threading.Thread(target=watch_the_list, args=(ward,), daemon=True).start()
        with Load(ward, hook, options.devices, frames_a_second=0.2, longest_s=seconds + 300) as load:
            load.fall(seconds - 60)
            began = time.monotonic()
            print(
                "minute", *Sample._fields, "sealed_hours", *(f"{name}_mb" for name in lasting_processes(ward))
            )
            for minute in range(1, options.minutes + 1):
                time.sleep(max(0, began + 60 * minute - time.monotonic()))
                samples.append(sample(ward))
                own = map(own_memory_mb, lasting_processes(ward).values())
                print(
                    minute, *(f"{each:.1f}" for each in (*samples[-1], sealed_hours(ward), *own)), flush=True
                )
            readings, delays, sealed = load.audit(), load.alert_delays(), sealed_hours(ward)

    print(f"{readings:,} readings, {sealed} hours sealed, {len(delays)} alerts, the worst {delays[-1]:.2f} s")
    early, late = samples[SETTLED_AFTER_MINUTES:][:10], samples[-10:]
    grew = []
    for name in Sample._fields:
        before, after = (statistics.mean(getattr(each, name) for each in part) for part in (early, late))
        print(f"{name}: {before:.1f} once settled, {after:.1f} at the end")
        if name != "packed_mb" and after > max(before * MOST_GROWTH, before + 5):
            grew.append(name)
    raise SystemExit(f"Not flat: {grew}" if grew else None if sealed else "No hour was sealed.")


if __name__ == "__main__":
    main()
