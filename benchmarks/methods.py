"""All nine methods on the same recordings, as one Markdown table: python -m benchmarks.methods"""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.pulse_score import FIRST_SECOND, ICU_RATE, RECORDINGS, SETS, PulseScore, icu_records
from oxiward_lab.curves import load_calibration
from oxiward_lab.methods.catalogue import BUILT_IN, find_method
from oxiward_lab.ppg import NO_PULSE_KINDS, Finger, no_pulse
from oxiward_lab.recordings import open_recording
from oxiward_lab.series import series_in_recording

SEEDS = range(4)


class Result(NamedTuple):
    cells: list[str]
    cost: float  # CPU seconds for each second of the 100 Hz recordings


def run(name, rate, samples):
    return list(find_method(name).start(rate, load_calibration("max30102")).feed(samples))


@cache
def icu(speed):
    return list(icu_records(speed))


@cache
def smartcare():
    recordings = [open_recording(path) for path in sorted((RECORDINGS / "smartcare").glob("*.csv"))]
    return [(each.rate, list(each.samples()), series_in_recording(each).spo2) for each in recordings]


def pulse_score(name, speed):
    score = PulseScore()
    for record in icu(speed):
        score.add(record, {second.t: second.pulse for second in run(name, ICU_RATE, record.samples)})
    return str(score)


def spo2_errors(pairs):
    """From (value or None, truth): bias, RMS error and the share of seconds with a value."""
    errors = np.array([value - truth for value, truth in pairs if value is not None])
    if not len(errors):
        return "no values"
    return f"{errors.mean():+.1f} / {np.sqrt(np.mean(errors**2)):.1f} / {100 * len(errors) / len(pairs):.0f}"


def measure(name):
    with threadpool_limits(1):
        cells = [pulse_score(name, speed) for speed in SETS]

        wearable, cpu, signal_seconds = [], 0.0, 0
        for rate, samples, reference in smartcare():
            started = time.process_time()
            seconds = run(name, rate, samples)
            cpu, signal_seconds = cpu + time.process_time() - started, signal_seconds + len(seconds)
            wearable += [
                (each.spo2, reference[each.t]) for each in seconds[FIRST_SECOND:] if each.t in reference
            ]

        moving = [
            (second.spo2, spo2)
            for spo2 in (97, 78)
            for seed in SEEDS
            for finger in [Finger(spo2=spo2, motion=1, seed=seed, line=(104, -17))]
            for second in run(name, 100, finger.samples(6000))[FIRST_SECOND:]
        ]
        pulseless = [
            second.pulse is not None or second.spo2 is not None
            for kind in NO_PULSE_KINDS
            for seed in SEEDS
            for second in run(name, 100, no_pulse(kind, 100, 60, seed))[FIRST_SECOND:]
        ]
    cells += [spo2_errors(wearable), spo2_errors(moving), f"{100 * np.mean(pulseless):.0f}"]
    return Result(cells, cpu / signal_seconds)


def main():
    with ProcessPoolExecutor(2) as pool:
        results = dict(zip(BUILT_IN, pool.map(measure, BUILT_IN), strict=True))
    pulse_columns = " | ".join(f"Pulse, {speed}" for speed in SETS)
    print(f"| Method | {pulse_columns} | SpO2, wearable | SpO2, moving | Values with no pulse | Cost |")
    print("|---" * 8 + "|")
    for name, (cells, cost) in results.items():
        print(f"| `{name}` | {' | '.join(cells)} | {cost / results['edge'].cost:.1f} |")
    print(f"\nA cost of 1 is {1000 * results['edge'].cost:.2f} ms of CPU for a second of signal at 100 Hz.")


if __name__ == "__main__":
    main()
