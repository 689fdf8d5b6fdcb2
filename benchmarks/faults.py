"""Every fault in full, under load. Exits 1 unless each reading is stored once and each alert delivered.

    python -m benchmarks.faults [--devices 100] [--seconds 20] [--release DIR] [FAULT...]

After `broker_killed` it also exits 1 if any alert waited over 5 s.
Each device sends 5 frames a second over a connection of its own, and falls once during the fault.
The partitions make network namespaces of their own, which needs root.
"""

import argparse
import os
import statistics
import tempfile
import time
import traceback
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks import release
from tests.support import faults
from tests.support.cluster import Cluster
from tests.support.load import Load
from tests.support.network import Loopback, Namespaces
from tests.support.server import Receiver, Server

MAX_DEVICES = 200  # paho waits in select(), which stops at 1,024 descriptors
WEBHOOK_DOWN_S = 180
LONGEST_WAIT_S = {"broker_killed": 5}


def none(_ward, _load, seconds):
    time.sleep(seconds)


def one_machine(folder, _network):
    return Server(folder).give_own_clock()


def on_release(checkout, folder, _network):
    ward = Server(folder)
    ward.env["PYTHONPATH"] = os.pathsep.join(str(checkout.resolve() / each) for each in release.PACKAGES)
    return ward


# What the ward is, where it runs, and what is done to it.
GROUPS = (
    (one_machine, Loopback, {"none": none, **faults.ON_ONE_MACHINE}),
    (
        lambda folder, _: faults.OnASmallDisk(folder),
        Loopback,
        {"disk_full_then_freed": faults.disk_full_then_freed},
    ),
    (
        Cluster,
        Loopback,
        faults.ON_A_CLUSTER | {"nodes_killed_as_others_return": faults.nodes_killed_as_others_return},
    ),
    (Cluster, Namespaces, faults.PARTITIONS),
)


@contextmanager
def running(kind, place):
    with (
        tempfile.TemporaryDirectory(prefix="oxiward-faults-") as folder,
        place() as network,
        kind(Path(folder), network) as ward,
        Receiver(network.address) as hook,
    ):
        ward.add_webhook(hook)
        yield ward, hook


def report(name, fault, ward, hook, options):
    load, ward.takeover_s = Load(ward, hook, options.devices), None
    seconds = WEBHOOK_DOWN_S if fault is faults.webhook_down else options.seconds
    readings, recovery_s = faults.survive(fault, ward, load, seconds)
    delays = load.alert_delays()
    takeover = f", taken over in {ward.takeover_s:.0f} s" if ward.takeover_s else ""
    target_s = LONGEST_WAIT_S.get(name)
    print(
        f"{name:<31} {readings:>8,} readings, {len(delays)} alerts; "
        f"ready after {recovery_s:.0f} s{takeover}; "
        f"alert delay median {statistics.median(delays):.2f} s, worst {delays[-1]:.2f} s"
        + (f" (target {target_s} s)" if target_s else ""),
        flush=True,
    )
    for device in load.devices:  # or they would raise silence alerts during later faults
        ward.post(f"/api/v1/patients/{device.patient_id}/discharge")
    hook.calls.clear()
    assert target_s is None or delays[-1] <= target_s, f"An alert waited over {target_s} s."


def main():
    names = [name for *_, group in GROUPS for name in group]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", help=f"by default all: {', '.join(names)}")
    parser.add_argument("--devices", type=int, default=100)
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument(
        "--release", type=Path, help="a checkout of an earlier release: adds the fault `upgraded`"
    )
    options = parser.parse_args()
    groups = list(GROUPS)
    if options.release:
        groups.append((partial(on_release, options.release), Loopback, {"upgraded": faults.upgraded}))
        names.append("upgraded")
    if (
        not 0 < options.devices <= MAX_DEVICES
        or not 0 < options.seconds <= 120
        or set(options.faults) - set(names)
    ):
        parser.error(f"Give known faults, 1 to {MAX_DEVICES} devices and 1 to 120 seconds.")

    failed = False
    for kind, place, group in groups:
        if chosen := [name for name in group if name in (options.faults or names)]:
            with running(kind, place) as (ward, hook):
                for name in chosen:
                    try:
                        report(name, group[name], ward, hook, options)
                    except AssertionError:
                        failed = True
                        print(f"{name} FAILED\n{traceback.format_exc()}\n{ward.log[-4000:]}", flush=True)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
