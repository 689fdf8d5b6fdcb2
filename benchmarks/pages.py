"""How quickly the pages show things, in Chromium against a real `oxiward serve`, on loopback.

    python -m benchmarks.pages [--patients 1000] [--days 14] [--trials 10]

Every patient has an hour of history and streams a reading a second meanwhile. One has a reading a second
for so many days. Times run to the frame after the change. Exits 1 if a median misses its target.
"""

import argparse
import json
import math
import random
import statistics
import tempfile
import threading
import time
from pathlib import Path

from benchmarks.load import ward
from benchmarks.load.fleet import Fleet, allow_open_files
from oxiward_core import upkeep
from oxiward_core.base.time_units import DAY, HOUR, SECOND
from oxiward_core.readings import packing, store
from oxiward_core.statistics import decline
from tests.support.browser import Visitors, chromium
from tests.support.readings import judged
from tests.support.server import now_ms

FRAME_S = 5
DIP = 83

# Notes the wall clock in the frame after `check` first holds.
WATCH = """check => {
  window.shown = new Promise((resolve, reject) => {
    setTimeout(() => reject(new Error(`Not within 30 s: ${check}`)), 30_000);
    const look = () => requestAnimationFrame(check() ? () => resolve(Date.now()) : look);
    look();
  });
}"""


def watching(condition):
    return f"({WATCH})(() => {condition})"


def seed(database, patient_ids, days):
    now, rng = now_ms(), random.Random(0)
    for patient_id in patient_ids[1:]:
        with database.write() as conn:
            source = store.new_source(conn, patient_id, "device", now)
            values = [rng.randint(95, 98) for _ in range(360)]
            store.add(conn, [(source, judged(now - HOUR, values, step=10 * SECOND))])
    with database.write() as conn:
        source = store.new_source(conn, patient_ids[0], "device", now)
    for hour in range(24 * days):
        spo2 = [round(96.5 + math.sin(hour + n / 400) + rng.gauss(0, 0.4), 1) for n in range(3600)]
        pulse = [round(75 + 8 * math.sin(hour / 4) + rng.gauss(0, 1.5)) for _ in range(3600)]
        if hour == 12 * days:
            spo2[1000:1009] = [92, 88, 85, DIP, DIP, DIP, 85, 88, 92]
        extras = {"resp": [16.0] * 3600, "pi": [round(rng.uniform(2, 3), 1) for _ in range(3600)]}
        with database.write() as conn:
            store.add(conn, [(source, judged(now - days * DAY + hour * HOUR, spo2, pulse=pulse, **extras))])
    for chore in (packing.run, decline.run, upkeep.run):
        chore(database, now_ms())


def stream(fleet, stop):
    began, sent, count = time.time(), 0, len(fleet.devices)
    while not stop.wait(0.01):
        while (due := began + FRAME_S * sent / count) <= time.time():
            frame = {"v": 1, "t": round(1000 * (due - FRAME_S + 1)), "spo2": [96 + sent // count % 2] * 5}
            fleet.publish(fleet.devices[sent % count], json.dumps(frame | {"pulse": [72] * 5}).encode())
            sent += 1
        fleet.pump(0)


def timed(page, condition, act):
    page.evaluate(watching(condition))
    began = time.time()
    act()
    return page.evaluate("shown") / 1000 - began


def opened(page, path, condition):
    """In a new tab of a browser that has the files in its cache."""
    tab = page.context.new_page()
    tab.add_init_script(watching(condition))
    tab.goto(path, wait_until="commit")
    seconds = tab.evaluate("async () => (await shown - performance.timeOrigin) / 1000")
    return tab, seconds


def report(what, seconds, target=None):
    median = statistics.median(seconds)
    verdict = f"   target {target:g} s: {'met' if median <= target else 'MISSED'}" if target else ""
    print(f"{what:<52} median {median:5.2f} s   slowest {max(seconds):5.2f} s{verdict}", flush=True)
    return target is None or median <= target


def new_values(server, page, trials):
    device = server.pair(server.enrol("A simulated newcomer"))
    t = device.send([97] * 5, now_ms() - 60_000)
    page.goto("/")
    cell = f"[data-patient='{device.patient_id}'] .age time"
    page.locator(cell).wait_for()
    seconds = []
    for trial in range(trials):
        time.sleep(random.uniform(0.5, 1))  # out of step with the server's half seconds
        frame = {"v": 1, "t": t + trial * SECOND, "spo2": [97], "pulse": [72]}
        changed = f"document.querySelector({cell!r}).dataset.age === '{frame['t']}'"  # the time of its value
        seconds.append(timed(page, changed, lambda frame=frame: device.publish(frame)))
    page.goto("about:blank")
    return report("A new value, from publishing to an open list", seconds, 1.5)


def lists(page, patients, trials):
    # The list's script rewrites the address as it connects: from then on it takes keys, filters and clicks.
    usable = (
        "location.search.includes('rows=') && document.readyState === 'complete'"
        " && document.querySelectorAll('#ward tbody tr').length >= %d"
    )
    first, every, searches = [], [], []
    for trial in range(trials):
        tab, seconds = opened(page, "/", usable % min(100, patients))
        first.append(seconds)
        search, one = tab.get_by_role("searchbox"), "document.querySelectorAll('#ward tbody tr').length === 1"
        searches.append(timed(tab, one, lambda search=search, trial=trial: search.fill(f"{trial + 1:05}")))
        tab.close()
    for _ in range(3):
        tab, seconds = opened(page, f"/?rows={patients}", usable % patients)
        every.append(seconds)
        tab.close()
    met = report(f"The list of {patients:,} patients, to usable", first, 1)
    report("A search of it", searches)
    return report(f"The list with all {patients:,} rows shown", every, 1) and met


def charts(page, patient_id, readings, trials):
    opening, whole = [], []
    dipped = f"document.getElementById('chart').data.find(t => t.name === 'spo2').y.includes({DIP})"
    for _ in range(trials):
        tab, seconds = opened(
            page, f"/patients/{patient_id}", "document.getElementById('chart-note')?.textContent"
        )
        opening.append(seconds)
        click = "document.querySelector('[data-span=\"0\"]').click()"
        whole.append(timed(tab, dipped, lambda tab=tab, click=click: tab.evaluate(click)))
        tab.close()
    met = report(f"A chart of {readings:,} readings, from the click", whole, 1)
    return report("The patient's page, to its first chart", opening, 1) and met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=1000, choices=range(100, 2001), metavar="100..2000")
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--trials", type=int, default=10, choices=range(1, 51), metavar="1..50")
    options = parser.parse_args()
    allow_open_files()
    with tempfile.TemporaryDirectory(prefix="oxiward-pages-") as temporary:
        database = ward.new_database(Path(temporary) / "data")
        paired = ward.enrol(database, options.patients)
        seed(database, list(paired), options.days)
        with (
            ward.running(Path(temporary), database, paired) as system,
            Fleet(system.mqtt_port) as fleet,
            chromium() as browser,
            Visitors(browser, system.server) as visitors,
        ):
            fleet.add(system.credentials)
            fleet.wait_until_up()
            stop = threading.Event()
            sender = threading.Thread(target=stream, args=(fleet, stop))
            sender.start()
            try:
                system.server.wait_for_readings(system.patient_ids[-1], 365)
                page = visitors.staff()
                met = [
                    new_values(system.server, page, options.trials),
                    lists(page, options.patients, options.trials),
                    charts(page, system.patient_ids[0], options.days * DAY // SECOND, options.trials),
                ]
            finally:
                stop.set()
                sender.join()
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
