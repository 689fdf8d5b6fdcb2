"""Time and memory of importing a night and 14 days into a real `oxiward serve`, and what live alerts notice.

    python -m benchmarks.imports [--days 14] [--database-url URL]

The files are simulated: a reading a second in the O2Ring's layout, with a fall to 88 every ten minutes.
The yardstick is the least that Python can do with the same file: csv, strptime and int, keeping nothing.
"""

import argparse
import csv
import random
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.support.server import Receiver, Server, eventually

STAMP = "%H:%M:%S %b %d %Y"
MIB = 1 << 20


def write_file(path, seconds):
    noise, start = random.Random(1), datetime.now(UTC) - timedelta(seconds=seconds + 3600)
    with path.open("w") as file:
        file.write("Time,Oxygen Level,Pulse Rate,Motion,O2 Reminder,PR Reminder\n")
        for at in range(seconds):
            spo2 = 88 if 100 <= at % 600 < 130 else noise.randint(95, 98)
            file.write(f"{start + timedelta(seconds=at):{STAMP}},{spo2},{noise.randint(60, 70)},0,0,0\n")


def yardstick(path):
    started = time.process_time()
    with path.open() as file:
        next(file)
        for row in csv.reader(file):
            datetime.strptime(row[0], STAMP), int(row[1]), int(row[2])  # noqa: DTZ007
    return time.process_time() - started


def alert_delay(server, hook):
    """From publishing a fall for a new patient to its webhook's arrival, in milliseconds."""
    device = server.pair()
    device.connect()
    sent = time.time()
    device.send([80, 80, 80])
    call = eventually(
        lambda: next((c for c in hook.calls if c.json["data"]["patient_id"] == device.patient_id), None)
    )
    device.close()
    return (call.at - sent) * 1000


def measure(server, hook, task, with_alerts):
    """The task's result and seconds, the web process's CPU seconds and peak MiB, and the alerts' delays."""
    web, delays = server.child("web"), []
    cpu, peak, started = sum(web.cpu_times()[:2]), 0, time.monotonic()
    with ThreadPoolExecutor(2) as pool:
        running = pool.submit(lambda: (task(), time.monotonic() - started))

        def raise_alerts():
            while with_alerts and not running.done():
                delays.append(alert_delay(server, hook))
                time.sleep(0.3)

        alerting = pool.submit(raise_alerts)
        while not running.done():
            peak = max(peak, web.memory_info().rss)
            time.sleep(0.02)
        alerting.result()
    return *running.result(), sum(web.cpu_times()[:2]) - cpu, peak / MIB, delays


def run(server, hook, folder, name, seconds):
    path, base = folder / "file.csv", f"/api/v1/patients/{server.enrol()}"
    write_file(path, seconds)
    least = yardstick(path)
    print(f"\n{name}: {seconds:,} rows, {path.stat().st_size / MIB:.1f} MiB; yardstick {least:.2f} CPU s")

    def upload():
        with path.open("rb") as file:
            return (
                server.client.post(base + "/imports", files={"file": file}, timeout=900)
                .raise_for_status()
                .json()
            )

    def export():
        with server.client.stream("GET", base + "/exports/readings.csv") as response:
            return sum(piece.count(b"\n") for piece in response.iter_bytes()) - 1

    def undo():
        return server.client.delete(f"{base}/imports/{saved['id']}").raise_for_status()

    def step(label, task, with_alerts=False):
        result, wall, cpu, peak, delays = measure(server, hook, task, with_alerts)
        line = f"  {label:19}{wall:6.1f} s {cpu:5.1f} CPU s {cpu / least:4.1f} yardsticks {peak:4.0f} MiB"
        print(line + (f"  alerts: {spread(delays)}" if delays else ""))
        return result

    saved = step("import", upload)
    assert saved["imported"] == seconds
    assert step("import again", upload)["duplicates"] == seconds
    assert step("export", export) == seconds
    step("undo", undo)
    step("import, with alerts", upload, with_alerts=True)
    print(f"  just afterwards, alerts: {spread([alert_delay(server, hook) for _ in range(20)])}")


def spread(delays):
    return f"median {statistics.median(delays):.0f} ms, worst {max(delays):.0f} ms of {len(delays)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument(
        "--database-url", default="", help="An empty PostgreSQL database. By default, SQLite."
    )
    asked = parser.parse_args()
    settings = {"database_url": asked.database_url} if asked.database_url else {}
    with tempfile.TemporaryDirectory() as folder, Receiver() as hook, Server(folder, **settings) as server:
        server.add_webhook(hook)
        idle = spread([alert_delay(server, hook) for _ in range(20)])
        print(f"At rest: web process {server.child('web').memory_info().rss / MIB:.0f} MiB; alerts: {idle}")
        run(server, hook, Path(folder), "A night", 8 * 3600)
        run(server, hook, Path(folder), f"{asked.days} days", asked.days * 86_400)


if __name__ == "__main__":
    main()
