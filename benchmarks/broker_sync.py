"""What OXIWARD_BROKER_SYNC=always costs: stored readings a second beside the default, in one run.

python -m benchmarks.broker_sync
"""

import statistics
import tempfile
from pathlib import Path

from benchmarks.load import streams, ward
from benchmarks.load.fleet import allow_open_files
from benchmarks.throughput import burst
from tests.support.server import Server

DEVICES, FRAMES, ROUNDS = 500, 40, 3


def rate(sync):
    with tempfile.TemporaryDirectory(prefix="oxiward-sync-") as folder:
        database = ward.new_database(Path(folder) / "data")
        paired = ward.enrol(database, DEVICES)
        with Server(folder, broker_sync=sync) as server:
            return burst(ward.Ward(server, database, paired), FRAMES, "plain").readings_a_second


def main():
    allow_open_files()
    streams.records()
    rounds = [(rate("1s"), rate("always")) for _ in range(ROUNDS)]
    default, always = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    print(f"1s: {default:,.0f} readings/s; always: {always:,.0f} readings/s; ratio {always / default:.2f}")


if __name__ == "__main__":
    main()
