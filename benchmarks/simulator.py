"""Holds the promise against simulated wards in which devices, networks, clocks and people all misbehave.

    python -m benchmarks.simulator                  20,000 patient-days; exits 1 on any breach
    python -m benchmarks.simulator --replay 10s:3   one ward again, as a breach names it
    python -m benchmarks.simulator --guards         with each guard taken out in turn, until a breach
    python -m benchmarks.simulator --release DIR    with a checkout of 0.1.0 in place of this one

tests/simulator/ has the patients, the misbehaviour and the judge.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

from benchmarks import release

# How many wards of each scale make the full run. The coarse ones bring the days, the fine ones the seconds.
FULL = {"2min": 3, "20min": 5, "30min": 12, "1s": 3, "5s": 3, "10s": 3}
FOR_GUARDS = [f"{scale}:{seed}" for seed in range(2) for scale in ("2min", "10s", "30min", "5s")]
IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


def simulate(name, guard=None):
    from tests.simulator import ward

    scale, seed = name.split(":")
    taken_out, call_backs = nullcontext(), Counter()
    if guard:
        from tests.simulator.guards import without

        taken_out = without(guard)
    with tempfile.TemporaryDirectory(dir=IN_MEMORY) as folder, taken_out:
        found = ward.run(
            int(seed),
            ward.SCALES[scale],
            f"sqlite:///{folder}/ward.db",
            stop_at_first=bool(guard),
            tally=call_backs,
        )
    lines = [f"{name}, patient {n}, {(at - ward.START) // 1000} s: {breach.what}" for n, at, breach in found]
    return ward.SCALES[scale].patient_days, [breach.promise for *_, breach in found], lines, call_backs


def first_breach(guard):
    for name in FOR_GUARDS:
        _, promises, lines, _ = simulate(name, guard)
        if lines:
            return f"| {guard} | {promises[0]} | {lines[0]} |"
    return f"| {guard} | | no breach found |"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replay", nargs="+", metavar="SCALE:SEED")
    parser.add_argument("--seed", type=int, default=0, help="the first seed of each scale")
    parser.add_argument("--guards", nargs="*", metavar="WORDS", help="all, or those with these words")
    parser.add_argument("--release", type=Path, help="a checkout of 0.1.0, to drive in place of this one")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if options.release:
        release.use(options.release)
    wards = options.replay or [
        f"{scale}:{options.seed + n}" for scale, count in FULL.items() for n in range(count)
    ]
    began, days, breaches, call_backs = time.monotonic(), 0, Counter(), Counter()
    with multiprocessing.Pool(options.workers) as pool:
        if options.guards is not None:
            from tests.simulator.guards import GUARDS

            chosen = [name for name in GUARDS if any(words in name for words in options.guards or [""])]
            print("| Without the guard that | Promise | First breach |\n|---|---|---|")
            for row in pool.imap(first_breach, chosen):
                print(row, flush=True)
            return
        for ward_days, promises, lines, tally in pool.imap_unordered(simulate, wards):
            days += ward_days
            breaches.update(promises)
            call_backs.update(tally)
            print(*lines, f"{days:,.0f} patient-days", sep="\n", flush=True)
    print(f"{days:,.0f} patient-days in {(time.monotonic() - began) / 60:.1f} minutes.", end=" ")
    print(f"{call_backs['promised']:,} call-backs promised; {call_backs['paged']:,} fell due and paged.")
    print("Patients with a breach, by promise:", dict(sorted(breaches.items())) or "none")
    raise SystemExit(bool(breaches))


if __name__ == "__main__":
    main()
