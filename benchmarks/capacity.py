"""How many patients one `oxiward serve` holds, at a reading a second each, with ward lists open.

    python -m benchmarks.capacity [--patients 20000 ...] [--minutes 10] [--lists 20] [--no-reconnect]

Each number of patients is held for so many minutes, in turn. Twice a second a well patient
falls to 80, and is timed from that frame's publishing to the webhook. Four times a second, a value of a
patient who is on a list is timed to that list. At the end every connection is cut at once. Exits 1 unless
the first number is held.

The broker needs an open file for each device. Patients beyond this machine's limit post their frames over
HTTP, which costs the server more.
"""

import argparse
import math
import statistics
import tempfile
import threading
import time
from pathlib import Path

from benchmarks.load import streams, ward
from benchmarks.load.fleet import Fleet, allow_open_files
from benchmarks.load.lists import OpenList
from benchmarks.load.patients import FRAME_S, Patients
from benchmarks.load.posting import Posters
from oxiward_core.care import wards
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.times import system_clock
from tests.support.server import Receiver

SAMPLE_EVERY_S = 1.7  # out of step with the probes
SETTLE_S = 15
HALF_FULL = 10_000  # up to here alerts have a closer target, and lists have one
ALERT_TARGET_S, HALF_FULL_ALERT_TARGET_S = 1, 0.3
LIST_TARGET_S = 1
MEMORY_TARGET_MB = 2000  # up to 20,000 patients, and in proportion beyond
RECONNECT_TARGET_S = 60
CATCH_UP_S = 180
GROWTH_ALLOWED_S = 1  # half the time between probes, by which lag is told
UNPACKED_ALLOWED_S = 600
OTHER_OPEN_FILES = 100


class Sampler(threading.Thread):
    """Notes lag and memory on a thread of its own, so that the devices keep time."""

    def __init__(self, system, patients):
        super().__init__(daemon=True)
        self._system, self._patients, self._ending = system, patients, threading.Event()
        self.lags, self.memory = [], []

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._ending.set()
        self.join()

    def run(self):
        while not self._ending.wait(SAMPLE_EVERY_S):
            self.lags.append(self._system.lag_s() + self._patients.unacked * FRAME_S / self._patients.count)
            if len(self.lags) % 3 == 1:  # reading it walks every page
                self.memory.append(ward.memory_mb(self._system))

    @property
    def fullest(self):
        return max(self.memory, key=lambda each: sum(each.values()), default={})


def hold(system, patients, hook, minutes):
    """Prints what was seen, and says whether every target was met."""
    fleet, count = patients.fleet, patients.count
    began, cpu, own_cpu, dropped = time.time(), ward.cpu_s(system), time.process_time(), fleet.dropped
    with Sampler(system, patients) as seen:
        patients.run(60 * minutes, falling=True)
    ended = time.time()
    cores = {name: (seconds - cpu[name]) / (ended - began) for name, seconds in ward.cpu_s(system).items()}
    cores["(load generator)"] = (time.process_time() - own_cpu) / (ended - began)
    patients.run(4)

    print(f"\n{count:,} patients for {minutes:g} minutes, {count - len(fleet.devices):,} of them over HTTP")
    print(f"  connections lost: {fleet.dropped - dropped}")
    alerts_hold = _alerts(patients, hook, began)
    lists_hold = _lists(patients, began)
    quarter = max(1, len(seen.lags) // 4)
    early, late = statistics.median(seen.lags[:quarter]), statistics.median(seen.lags[-quarter:])
    unpacked_s, memory_mb = system.unpacked_s(), sum(seen.fullest.values())
    print(
        f"  lag: {early:.1f} s in the first quarter, {late:.1f} s in the last, {max(seen.lags):.1f} s at most"
    )
    print(f"  oldest reading not yet packed: {unpacked_s:.0f} s")
    print(f"  resident MB: {memory_mb:.0f} ({_listed(seen.fullest, '.0f')})")
    print(f"  RSS summed, shared pages counted in each process: {ward.summed_rss_mb(system):.0f} MB")
    print(f"  cores: {sum(cores.values()):.2f} ({_listed(cores, '.2f')})")
    is_held = (
        alerts_hold
        and lists_hold
        and late <= early + GROWTH_ALLOWED_S
        and unpacked_s <= UNPACKED_ALLOWED_S
        and memory_mb <= MEMORY_TARGET_MB * max(1, count / 20_000)
    )
    print("  held" if is_held else "  NOT held", flush=True)
    return is_held


def _first_pages(hook):
    arrived = {}
    for call in hook.calls[:]:
        if (data := call.json["data"]).get("kind") == "spo2_low" and data["severity"] == "urgent":
            arrived.setdefault(data["patient_id"], call.at)
    return arrived


def _alerts(patients, hook, began):
    arrived = _first_pages(hook)
    delays = {at - began: arrived.get(id, math.inf) - at for id, at in patients.falls.items() if at >= began}
    target_s = HALF_FULL_ALERT_TARGET_S if patients.count <= HALF_FULL else ALERT_TARGET_S
    return _report("alerts at the webhook", delays, target_s)


def _lists(patients, began):
    if not patients.lists:
        return True
    watched = [each for each in patients.watched if each[-1] >= began]
    delays = {
        due - began: watcher.seen.get((id, taken_ms), math.inf) - due
        for watcher, id, taken_ms, due in watched
        if not watcher.lost(id, due, due + LIST_TARGET_S)
    }
    in_time = _report(f"values on {len({each[0] for each in watched})} lists", delays, LIST_TARGET_S)
    print(f"    and {len(watched) - len(delays)} more, whose patients were off the list by then")
    return all(each.is_alive() for each in patients.lists) and (in_time or patients.count > HALF_FULL)


def _report(what, delays_by_moment, target_s):
    delays = sorted(delays_by_moment.values())
    share = sum(delay <= target_s for delay in delays) / len(delays)
    median, p99 = statistics.median(delays), delays[math.ceil(0.99 * len(delays)) - 1]
    print(f"  {what}: {len(delays)}, of which {share:.1%} within {target_s} s")
    print(f"    median {median:.2f} s, 99th percentile {p99:.2f} s, slowest {delays[-1]:.2f} s")
    if tardy := [f"{at:.0f}" for at, delay in delays_by_moment.items() if delay > target_s]:
        print("    the late ones were due at, in s:", *tardy[:30])
    return share >= 0.99


def reconnect(system, patients):
    fleet, began = patients.fleet, time.time()
    dropped = fleet.dropped
    fleet.cut_all()
    with Sampler(system, patients) as seen:
        patients.run(2 * RECONNECT_TARGET_S, until=lambda: fleet.up == len(fleet.devices))
        took = time.time() - began
    print(
        f"\nAll cut at once: {fleet.up:,} of {len(fleet.devices):,} back in {took:.1f} s, after "
        f"{fleet.dropped - dropped:,} failed tries; {sum(seen.fullest.values()):.0f} MB at most",
        flush=True,
    )
    return took <= RECONNECT_TARGET_S


def nothing_lost(system, patients, hook):
    deadline, expected = time.time() + CATCH_UP_S, patients.sent * streams.PER_FRAME
    while (patients.unacked or system.stored() < expected) and time.time() < deadline:
        for _ in range(200 if patients.unacked else 20):
            patients.fleet.pump(0.05)
    while (missed := patients.falls.keys() - _first_pages(hook).keys()) and time.time() < deadline:
        time.sleep(1)
    print(f"{expected:,} readings sent, {system.stored():,} stored")
    print(f"{len(patients.falls):,} falls, {len(missed)} of them not at the webhook")
    return system.stored() == expected and not missed


def _listed(figures, style):
    return ", ".join(f"{name} {figure:{style}}" for name, figure in figures.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, nargs="+", default=[20_000])
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--lists", type=int, default=20, help="each of a different ward")
    parser.add_argument("--kind", choices=streams.FIELDS, default="firmware")
    parser.add_argument("--no-reconnect", action="store_true")
    options = parser.parse_args()
    steps, most_connected = sorted(options.patients), allow_open_files() - OTHER_OPEN_FILES
    streams.records()
    with tempfile.TemporaryDirectory(prefix="oxiward-capacity-") as temporary:
        folder = Path(temporary)
        database = ward.new_database(folder / "data")
        with database.write() as conn:
            work = UnitOfWork(conn, SYSTEM, system_clock())
            names = (f"Ward {number}" for number in range(max(1, options.lists)))
            ward_ids = [wards.save(work, wards.WardDetails(name=name)).id for name in names]
        paired = ward.enrol(database, steps[-1], ward_ids=ward_ids)
        with (
            ward.running(folder, database, paired) as system,
            Receiver() as hook,
            Fleet(system.mqtt_port) as fleet,
        ):
            system.server.add_webhook(hook)
            lists = [OpenList(system.server, ward_id) for ward_id in ward_ids[: options.lists]]
            held, patients = [], None
            for count in steps:
                fleet.add(system.credentials[len(fleet.devices) : min(count, most_connected)])
                if patients is None:
                    began = time.time()
                    fleet.wait_until_up()
                    print(f"{fleet.up:,} connected in {time.time() - began:.1f} s", flush=True)
                    patients = Patients(system, fleet, Posters(system.server.port), lists, options.kind)
                    for each in lists:
                        each.start()
                patients.count = count
                patients.run(3 * RECONNECT_TARGET_S, until=lambda: fleet.up == len(fleet.devices))
                patients.run(SETTLE_S)
                if hold(system, patients, hook, options.minutes):
                    held.append(count)
            is_back = options.no_reconnect or reconnect(system, patients)
            is_whole = nothing_lost(system, patients, hook)
    print(f"Most patients held: {max(held):,}" if held else "None of these was held.")
    raise SystemExit(not (steps[0] in held and is_back and is_whole))


if __name__ == "__main__":
    main()
