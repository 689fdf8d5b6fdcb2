"""How quickly the pages show things, in Chromium against a real `oxiward serve`, on loopback.

    python -m benchmarks.pages [--release CHECKOUT_OF_0.1.0] [--only rows] [--trials 5]

Every patient has an hour of history and streams a reading a second meanwhile. One has a reading a second
for 14 days. Times run to the frame after the change, and things that are compared take turns. The release
is served from its own .venv, with a like ward. Exits 1 if a median misses its target.
"""

import argparse
import json
import math
import random
import statistics
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from benchmarks.load import ward
from benchmarks.load.fleet import Credential, Fleet, allow_open_files
from oxiward_core import upkeep
from oxiward_core.base.time_units import DAY, HOUR, SECOND
from oxiward_core.readings import store
from oxiward_core.tables.patients import patients as records
from tests.support.browser import Visitors, chromium
from tests.support.readings import judged
from tests.support.server import Server, environment, now_ms

FRAME_S = 5
DIP = 83
PARTS = ("rows", "values", "charts")

# The list's script rewrites the address as it connects: from then on it takes keys, filters and clicks.
LIST_USABLE = (
    "location.search.includes('rows=') && document.readyState === 'complete'"
    " && document.querySelectorAll('#ward tbody tr').length >= %d"
)
# As for the list, the page must have loaded too, so that its buttons work.
CHART_DRAWN = "document.readyState === 'complete' && document.querySelector('[data-chart] svg path')"

# Run by the release's Python, with its own copy of this benchmark. The list reads only the last hour.
SEED_RELEASE = """
import json, pathlib, sys
from benchmarks import pages
database = pages.ward.new_database(pathlib.Path(sys.argv[1]))
paired = pages.ward.enrol(database, int(sys.argv[2]))
pages.seed(database, list(paired), 1)
print(json.dumps(paired))
"""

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
        conn.execute(
            records.update().where(records.c.id == patient_ids[0]).values(admitted_at=now - days * DAY)
        )
    for hour in range(24 * days):
        spo2 = [round(96.5 + math.sin(hour + n / 400) + rng.gauss(0, 0.4), 1) for n in range(3600)]
        pulse = [round(75 + 8 * math.sin(hour / 4) + rng.gauss(0, 1.5)) for _ in range(3600)]
        if hour == 12 * days:
            spo2[1000:1009] = [92, 88, 85, DIP, DIP, DIP, 85, 88, 92]
        extras = {"resp": [16.0] * 3600, "pi": [round(rng.uniform(2, 3), 1) for _ in range(3600)]}
        with database.write() as conn:
            store.add(conn, [(source, judged(now - days * DAY + hour * HOUR, spo2, pulse=pulse, **extras))])
    upkeep.run(database, now_ms())


def stream(fleet, stop):
    began, sent, count = time.time(), 0, len(fleet.devices)
    while not stop.wait(0.01):
        while (due := began + FRAME_S * sent / count) <= time.time():
            frame = {"v": 1, "t": round(1000 * (due - FRAME_S + 1)), "spo2": [96 + sent // count % 2] * 5}
            fleet.publish(fleet.devices[sent % count], json.dumps(frame | {"pulse": [72] * 5}).encode())
            sent += 1
        fleet.pump(0)


@contextmanager
def streaming(server, paired):
    with Fleet(server.mqtt_port) as fleet:
        fleet.add(list(paired.values()))
        fleet.wait_until_up()
        stop = threading.Event()
        sender = threading.Thread(target=stream, args=(fleet, stop))
        sender.start()
        try:
            server.wait_for_readings(list(paired)[-1], 365)
            yield
        finally:
            stop.set()
            sender.join()


class ReleasedServer(Server):
    def __init__(self, folder, checkout):
        super().__init__(folder)
        self.command[0] = str(checkout / ".venv/bin/oxiward")

    def new_token(self, role):
        command = [self.command[0], "token", "create", "--name", "benchmark", "--role", role]
        return subprocess.check_output(command, env=environment(**self.env), text=True).strip()


def seed_release(checkout, folder, patients):
    """Returns its devices' credentials."""
    command = [checkout / ".venv/bin/python", "-B", "-c", SEED_RELEASE, folder / "data", str(patients)]
    seeded = subprocess.run(command, cwd=checkout, check=True, stdout=subprocess.PIPE).stdout
    return {id: Credential(*fields) for id, fields in json.loads(seeded).items()}


@contextmanager
def released_ward(checkout, folder, paired, browser):
    """A clinician's page on an earlier release."""
    with (
        ReleasedServer(folder, checkout) as server,
        streaming(server, paired),
        Visitors(browser, server) as visitors,
    ):
        yield visitors.staff()


def timed(page, condition, act):
    page.evaluate(watching(condition))
    began = time.time()
    act()
    return page.evaluate("shown") / 1000 - began


def opened(page, path, condition):
    """In a new tab, which shares the cache of `page`."""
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


def compare(what, ours, theirs, target):
    ratio = statistics.median(ours) / statistics.median(theirs)
    verdict = "met" if ratio <= target else "MISSED"
    print(f"{what:<52} ratio  {ratio:5.2f}     target {target:g}: {verdict}", flush=True)
    return ratio <= target


def load_time(page, path, condition):
    tab, seconds = opened(page, path, condition)
    tab.close()
    return seconds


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


def searches(page, trials):
    seconds, one = [], "document.querySelectorAll('#ward tbody tr').length === 1"
    for trial in range(trials):
        tab, _ = opened(page, "/", LIST_USABLE % 100)
        search = tab.get_by_role("searchbox")
        seconds.append(timed(tab, one, lambda search=search, trial=trial: search.fill(f"{trial + 1:05}")))
        tab.close()
    return report("A search of the list", seconds)


def all_rows(page, released_page, patients, trials):
    pages = [page, released_page] if released_page else [page]
    rounds = [
        [load_time(each, f"/?rows={patients}", LIST_USABLE % patients) for each in pages]
        for _ in range(1 + trials)
    ]
    ours, *theirs = zip(*rounds[1:], strict=True)  # the first round fills the caches
    met = report(f"The list with all {patients:,} rows drawn", ours, 1)
    if theirs:
        report("The same in the release", theirs[0])
        met &= compare("All rows, against the release", ours, theirs[0], 0.5)
    return met


def first_chart(visitors, page, patient_id, trials, case, is_cold=False):
    session = page.context.storage_state()

    def load(path, condition):
        if not is_cold:
            return load_time(page, path, condition)
        newcomer = visitors.stranger(storage_state=session)
        seconds = load_time(newcomer, path, condition)
        visitors.dismiss(newcomer.context)
        return seconds

    compared = (("/", LIST_USABLE % 100), (f"/patients/{patient_id}", CHART_DRAWN))
    rounds = [[load(*each) for each in compared] for _ in range(1 + trials)]
    lists, charts = zip(*rounds[1:], strict=True)
    met = report(f"The list, to usable, {case}", lists, 1)
    met &= report(f"A patient's page, to its chart, {case}", charts, 1)
    return compare(f"The first chart, against the list, {case}", charts, lists, 1.5) and met


def whole_stay(page, patient_id, readings, trials):
    seconds = []
    dipped = f"document.querySelector('[data-chart] svg').ariaLabel.includes('lowest SpO₂ is {DIP}%')"
    click = "document.querySelector('[data-span=\"0\"]').click()"
    for _ in range(trials):
        tab, _ = opened(page, f"/patients/{patient_id}", CHART_DRAWN)
        seconds.append(timed(tab, dipped, lambda tab=tab: tab.evaluate(click)))
        tab.close()
    return report(f"A chart of {readings:,} readings, from the click", seconds, 1)


def measure(options, folder, server, patient_id, in_release):
    """Yields whether each target was met."""
    with chromium() as browser, Visitors(browser, server) as visitors:
        page = visitors.staff()
        if in_release:
            with released_ward(options.release, folder / "release", in_release, browser) as released_page:
                yield all_rows(page, released_page, options.patients, options.trials)
        elif "rows" in options.only:
            yield all_rows(page, None, options.patients, options.trials)
        if "values" in options.only:
            yield new_values(server, page, options.trials)
            yield searches(page, options.trials)
        if "charts" in options.only:
            yield first_chart(visitors, page, patient_id, options.trials, "warm cache")
            yield first_chart(visitors, page, patient_id, options.trials, "cold cache", is_cold=True)
            yield whole_stay(page, patient_id, options.days * DAY // SECOND, options.trials)
            # The costliest first chart: after discharge, the page opens on the whole stay.
            server.post(f"/api/v1/patients/{patient_id}/discharge", reason="Simulated")
            yield first_chart(visitors, page, patient_id, options.trials, "whole stay")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=1000, choices=range(101, 2001), metavar="101..2000")
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--trials", type=int, default=5, choices=range(1, 51), metavar="1..50")
    parser.add_argument(
        "--release", type=lambda path: Path(path).resolve(), help="a checkout of 0.1.0, with its .venv"
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    allow_open_files()
    with tempfile.TemporaryDirectory(prefix="oxiward-pages-") as temporary:
        folder = Path(temporary)
        with ThreadPoolExecutor() as beside:
            seeding = None
            if options.release and "rows" in options.only:
                seeding = beside.submit(seed_release, options.release, folder / "release", options.patients)
            database = ward.new_database(folder / "data")
            paired = ward.enrol(database, options.patients)
            seed(database, list(paired), options.days if "charts" in options.only else 1)
        with Server(folder) as server, streaming(server, paired):
            met = list(measure(options, folder, server, next(iter(paired)), seeding and seeding.result()))
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
