"""How many patients one `oxiward serve` holds, at a reading a second each, with ward lists open.

    python -m benchmarks.capacity [--patients 10000 ...] [--minutes 10] [--lists 20] [--no-reconnect]

Each number of patients is held for so many minutes, until one is too many. Twice a second a well patient
falls to 80, and is timed from that frame's publishing to the webhook. At the end every connection is
cut at once. Exits 1 unless the first number is held.
"""

import argparse
import math
import random
import statistics
import tempfile
import threading
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import httpx
from sqlalchemy import func, select

from benchmarks.load import streams, ward
from benchmarks.load.fleet import Fleet, allow_open_files
from oxiward_core.care import wards
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.tables.readings import loose
from oxiward_core.times import system_clock
from tests.support.server import Receiver

FRAME_S = streams.PER_FRAME
FALL_EVERY_S = 0.5
SAMPLE_EVERY_S = 2
SETTLE_S = 15
ALERT_TARGET_S = 2
MEMORY_TARGET_MB = 1500  # up to 10,000 patients, and in proportion beyond
RECONNECT_TARGET_S = 60
GROWTH_ALLOWED_S = 1  # half the time between probes, by which lag is told
UNPACKED_ALLOWED_S = 600


class Patients:
    """Each publishes at its own moment of every five seconds, whether or not the last frame was acked."""

    def __init__(self, fleet, ids, kind):
        self.fleet, self.ids, self.kind = fleet, ids, kind
        self.falls = {}
        """When each patient's deciding frame was due."""
        self._rng = random.Random(0)
        self._round, self._next, self._count = time.time(), 0, 0
        self._fall_at = 0
        self._last_due = {}

    def run(self, seconds, falling=False, until=lambda: False):
        end = time.time() + seconds
        while (now := time.time()) < end and not until():
            while (due := self._round + FRAME_S * self._next / max(1, self._count)) <= now:
                if self._next < self._count:
                    self._publish(self.fleet.devices[self._next], due, falling)
                    self._next += 1
                if self._next == self._count:
                    self._round += FRAME_S if self._count else 0
                    self._next, self._count = 0, len(self.fleet.devices)
            self.fleet.pump(0)
            time.sleep(0.005)

    def _publish(self, device, due, falling):
        patient_id, start = self.ids[device.number], round(1000 * (due - FRAME_S + 1))
        # A device's moment moves when patients are added. Its readings carry on from where they were.
        start = self._last_due[device.number] = self._last_due.get(device.number, start - 5000) + 5000
        can_fall = streams.stays_well(device.number) and patient_id not in self.falls
        if falling and can_fall and due >= self._fall_at:
            self.falls[patient_id], self._fall_at = due, due + self._rng.uniform(0, 2 * FALL_EVERY_S)
            self.fleet.publish(device, streams.fall(start))
        else:
            self.fleet.publish(device, streams.frame(device.number, device.sent, start, self.kind))


class OpenList(threading.Thread):
    """One ward's live list, read as its page reads it."""

    def __init__(self, server, ward_id):
        super().__init__(daemon=True)
        self._server, self._ward_id = server, ward_id
        self.heard = []

    def run(self):
        with (
            suppress(httpx.HTTPError),
            self._server.client.stream("GET", f"/live/ward?ward={self._ward_id}") as live,
        ):
            for chunk in live.raise_for_status().iter_raw():
                if chunk.endswith(b"\n\n"):
                    self.heard.append(time.time())

    def waits(self, start, end):
        times = [start, *(at for at in self.heard if start < at < end), end]
        return [later - earlier for earlier, later in pairwise(times)]


def hold(system, patients, hook, lists, minutes):
    """Prints what was seen, and says whether every target was met."""
    fleet, lags, memory = patients.fleet, [], []
    began, cpu, own_cpu, dropped = time.time(), ward.cpu_s(system), time.process_time(), fleet.dropped
    while time.time() < began + 60 * minutes:
        patients.run(SAMPLE_EVERY_S * random.uniform(0.5, 1.5), falling=True)
        unsent_s = (fleet.sent - fleet.acked) * FRAME_S / len(fleet.devices)
        lags.append(system.lag_s() + unsent_s)
        if len(lags) % 5 == 1:  # reading it walks every page
            memory.append(ward.memory_mb(system))
    ended = time.time()
    cores = {name: (seconds - cpu[name]) / (ended - began) for name, seconds in ward.cpu_s(system).items()}
    cores["(load generator)"] = (time.process_time() - own_cpu) / (ended - began)
    patients.run(2 * ALERT_TARGET_S)

    arrived = {}
    for call in hook.calls[:]:
        if (data := call.json["data"]).get("kind") == "spo2_low" and data["severity"] == "urgent":
            arrived.setdefault(data["patient_id"], call.at)
    falls = {id: at for id, at in patients.falls.items() if at >= began}
    delays = sorted(arrived.get(id, math.inf) - at for id, at in falls.items())
    in_time = sum(delay <= ALERT_TARGET_S for delay in delays) / len(delays)
    quarter = max(1, len(lags) // 4)
    early, late = statistics.median(lags[:quarter]), statistics.median(lags[-quarter:])
    fullest = max(memory, key=lambda each: sum(each.values()))
    with system.database.read() as conn:
        oldest = conn.scalar(select(func.min(loose.c.first))) or system_clock()
    unpacked_s = (system_clock() - oldest) / 1000

    median, p99 = statistics.median(delays), delays[math.ceil(0.99 * len(delays)) - 1]
    print(f"\n{len(fleet.devices):,} patients for {minutes:g} minutes")
    print(f"  connections lost: {fleet.dropped - dropped}")
    print(f"  alerts: {len(delays)}, of which {in_time:.1%} within {ALERT_TARGET_S} s")
    print(f"  their delay: median {median:.2f} s, 99th percentile {p99:.2f} s, slowest {delays[-1]:.2f} s")
    if tardy := [at - began for id, at in falls.items() if arrived.get(id, math.inf) - at > ALERT_TARGET_S]:
        print("  the late ones fell at, in s:", *(f"{at:.0f}" for at in tardy[:30]))
    print(f"  lag: {early:.1f} s in the first quarter, {late:.1f} s in the last, {max(lags):.1f} s at most")
    print(f"  oldest reading not yet packed: {unpacked_s:.0f} s")
    if waits := [wait for each in lists for wait in each.waits(began, ended)]:
        print(f"  lists: updated every {statistics.median(waits):.2f} s, {max(waits):.1f} s at most")
    print(f"  resident MB: {sum(fullest.values()):.0f} ({_listed(fullest, '.0f')})")
    print(f"  RSS summed, shared pages counted in each process: {ward.summed_rss_mb(system):.0f} MB")
    print(f"  cores: {sum(cores.values()):.2f} ({_listed(cores, '.2f')})")
    is_held = (
        in_time >= 0.99
        and late <= early + GROWTH_ALLOWED_S
        and unpacked_s <= UNPACKED_ALLOWED_S
        and sum(fullest.values()) < MEMORY_TARGET_MB * max(1, len(fleet.devices) / 10_000)
        and all(each.is_alive() for each in lists)
    )
    print("  held" if is_held else "  NOT held", flush=True)
    return is_held


def reconnect(system, patients):
    fleet, began, memory = patients.fleet, time.time(), [0]
    dropped = fleet.dropped
    fleet.cut_all()
    while fleet.up < len(fleet.devices) and time.time() - began < 2 * RECONNECT_TARGET_S:
        patients.run(3, until=lambda: fleet.up == len(fleet.devices))
        memory.append(sum(ward.memory_mb(system).values()))
    took = time.time() - began
    print(
        f"\nAll cut at once: {fleet.up:,} of {len(fleet.devices):,} back in {took:.1f} s, after "
        f"{fleet.dropped - dropped:,} failed tries; {max(memory):.0f} MB at most",
        flush=True,
    )
    return took <= RECONNECT_TARGET_S


def nothing_lost(system, fleet):
    deadline, expected = time.time() + 60, fleet.sent * streams.PER_FRAME
    while (fleet.acked < fleet.sent or system.stored() < expected) and time.time() < deadline:
        for _ in range(200 if fleet.acked < fleet.sent else 20):
            fleet.pump(0.05)
    print(f"{expected:,} readings sent, {system.stored():,} stored")
    return system.stored() == expected


def _listed(figures, style):
    return ", ".join(f"{name} {figure:{style}}" for name, figure in figures.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, nargs="+", default=[10_000])
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--lists", type=int, default=20, help="each of a different ward")
    parser.add_argument("--kind", choices=streams.FIELDS, default="firmware")
    parser.add_argument("--no-reconnect", action="store_true")
    options = parser.parse_args()
    steps = sorted(options.patients)
    if steps[-1] + 200 > (most := allow_open_files()):
        raise SystemExit(f"A process may open only {most:,} files here: raise `ulimit -Hn`.")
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
            held = []
            for count in steps:
                fleet.add(system.credentials[len(fleet.devices) : count])
                if count == steps[0]:
                    began = time.time()
                    fleet.wait_until_up()
                    print(f"{count:,} connected in {time.time() - began:.1f} s", flush=True)
                    patients = Patients(fleet, system.patient_ids, options.kind)
                    for each in lists:
                        each.start()
                patients.run(3 * RECONNECT_TARGET_S, until=lambda count=count: fleet.up == count)
                patients.run(SETTLE_S)
                if not hold(system, patients, hook, lists, options.minutes):
                    break
                held.append(count)
            is_back = options.no_reconnect or reconnect(system, patients)
            is_whole = nothing_lost(system, fleet)
    print(f"Most patients held: {max(held):,}" if held else "None of these was held.")
    raise SystemExit(not (held and is_back and is_whole))


if __name__ == "__main__":
    main()
