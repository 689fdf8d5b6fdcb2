"""Time and memory of large imports into a real `oxiward serve`, and what live alerts notice.

    python -m benchmarks.imports [--days 14] [--apple-gb 1] [--database-url URL]

The files are simulated: a reading a second in the O2Ring's layout, with a fall to 88 every ten minutes.
The yardstick is the least that Python can do with the same file: csv, strptime and int, keeping nothing.
The Apple Health export is years of a watch's heart rate and steps, with SpO2 every half hour.
"""

import argparse
import csv
import random
import statistics
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from tests.support.makers import APPLE_START, apple_record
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


def upload(server, patient_id, path):
    with path.open("rb") as file:
        reply = server.client.post(
            f"/api/v1/patients/{patient_id}/imports", files={"file": file}, timeout=900
        )
    return reply.raise_for_status().json()


def run(server, hook, folder, name, seconds):
    path, patient_id = folder / "file.csv", server.enrol()
    base, send = f"/api/v1/patients/{patient_id}", partial(upload, server, patient_id, path)
    write_file(path, seconds)
    least = yardstick(path)
    print(f"\n{name}: {seconds:,} rows, {path.stat().st_size / MIB:.1f} MiB; yardstick {least:.2f} CPU s")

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

    saved = step("import", send)
    assert saved["imported"] == seconds
    assert step("import again", send)["duplicates"] == seconds
    assert step("export", export) == seconds
    step("undo", undo)
    step("import, with alerts", send, with_alerts=True)
    print(f"  just afterwards, alerts: {spread([alert_delay(server, hook) for _ in range(20)])}")


def write_apple_export(path, size):
    """Returns the number of SpO2 records. Like the phone, it writes the types one after another."""
    noise, start = random.Random(1), datetime.now(UTC) - timedelta(days=5 * 365)
    half_hours = 5 * 365 * 48 - 2
    with path.open("w") as file:
        file.write(APPLE_START)
        for kind, until in (("HeartRate", 0.5), ("OxygenSaturation", 0), ("StepCount", 1)):
            at = 0
            while file.tell() < size * until:
                moments = (start + timedelta(seconds=90 * (at + n)) for n in range(1000))
                file.write("".join(apple_record(kind, each, noise.randint(55, 110)) for each in moments))
                at += 1000
            for at in range(0 if until else half_hours):
                value = 0.9 if at % 500 == 250 else noise.randint(95, 99) / 100
                file.write(apple_record(kind, start + timedelta(minutes=30 * at), value))
        file.write("</HealthData>\n")
    return half_hours


def run_apple(server, hook, folder, size):
    xml, packed = folder / "export.xml", folder / "export.zip"
    count = write_apple_export(xml, size)
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(xml, "apple_health_export/export.xml")
    print(f"\nApple Health: {xml.stat().st_size / 1e9:.2f} GB, with {count:,} SpO2 records")
    for path in (xml, packed):
        send = partial(upload, server, server.enrol(), path)
        saved, wall, cpu, peak, delays = measure(server, hook, send, with_alerts=True)
        assert saved["imported"] == count
        figures = f"{wall:6.1f} s {cpu:5.1f} CPU s {peak:4.0f} MiB ({peak * MIB / 1e6:.0f} MB)"
        print(f"  {path.name:19}{figures}  alerts: {spread(delays)}")


def spread(delays):
    return f"median {statistics.median(delays):.0f} ms, worst {max(delays):.0f} ms of {len(delays)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=14, help="0 leaves the tables out.")
    parser.add_argument("--apple-gb", type=float, default=1, help="0 leaves Apple Health out.")
    parser.add_argument(
        "--database-url", default="", help="An empty PostgreSQL database. By default, SQLite."
    )
    asked = parser.parse_args()
    settings = {"database_url": asked.database_url} if asked.database_url else {}
    with tempfile.TemporaryDirectory() as folder, Receiver() as hook, Server(folder, **settings) as server:
        server.add_webhook(hook)
        idle = spread([alert_delay(server, hook) for _ in range(20)])
        print(f"At rest: web process {server.child('web').memory_info().rss / MIB:.0f} MiB; alerts: {idle}")
        if asked.days:
            run(server, hook, Path(folder), "A night", 8 * 3600)
            run(server, hook, Path(folder), f"{asked.days} days", asked.days * 86_400)
        if asked.apple_gb:
            run_apple(server, hook, Path(folder), asked.apple_gb * 1e9)


if __name__ == "__main__":
    main()
