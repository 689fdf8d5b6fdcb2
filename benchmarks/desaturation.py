"""Our ODI and T90 beside those of `pobm`. docs/reference/statistics.md has the command."""

import csv
import math
import random
import sys
from pathlib import Path

import numpy as np
from pobm.obm.burden import HypoxicBurdenMeasures
from pobm.obm.desat import DesaturationsMeasures

sys.path.append(str(Path(__file__).parents[1] / "core"))

from benchmarks.pulse_score import RECORDINGS
from oxiward_core.base.reading import Readings
from oxiward_core.base.time_units import HOUR
from oxiward_core.readings.block import gather
from oxiward_core.rules.plausibility import Plausibility
from oxiward_core.statistics import tally

START = 500_000 * HOUR


def column(path, name):
    with path.open(encoding="utf-8-sig") as lines:
        cells = [(row[name] or "").strip() for row in csv.DictReader(lines)]
    return [float(cell) for cell in cells if cell.replace(".", "").isdecimal()]


def night(dips_an_hour, depth, decimals):
    """Eight hours with a known number of falls, each 25 s down, 10 s at the bottom and 10 s up."""
    rng, values = random.Random(depth), []
    shape = [i / 25 for i in range(25)] + [1] * 10 + [1 - i / 10 for i in range(10)]
    period = 3600 // dips_an_hour
    for second in range(8 * 3600):
        into = second % period - (period - len(shape))
        level = 96 + 0.4 * math.sin(second / 700) + rng.gauss(0, 0.15)
        values.append(round(level - (depth * shape[into] if into >= 0 else 0), decimals))
    return values


def cases():
    for decimals, shown in ((0, "whole numbers"), (1, "tenths")):
        for rate, depth in ((5, 8), (30, 5), (60, 8), (30, 1)):
            yield f"generated, {rate} an hour of {depth} points, {shown}", [night(rate, depth, decimals)]
    yield (
        "hypoxaemia, Masimo",
        [column(path, "SpO2 5") for path in sorted(RECORDINGS.glob("hypoxaemia/1*.csv"))],
    )
    icu = sorted(RECORDINGS.glob("icu/rest/*.ref.csv"))
    yield "intensive care, bedside monitor", [column(path, "monitor_spo2") for path in icu]


def counted(raw):
    """Seconds; then falls of 3, falls of 4 and seconds below 90, ours and theirs; then seconds at 90."""
    times = list(range(START, START + 1000 * len(raw), 1000))
    block = gather([Readings(times, *Plausibility().judge(times, raw, [None] * len(raw)))])
    ours = tally.added(
        each for hour in range(START, times[-1], HOUR) for each in tally.of_hour(hour, [block], [])
    )
    signal = np.array([value for value in block.columns["spo2"] if value is not None])
    # Raw values, since pobm looks for a step of a whole point, which the mean of three smooths away.
    # An hour at a time, since it numbers its events in 8 bits.
    hours = [np.array(raw[at : at + 3600]) for at in range(0, len(raw), 3600)]
    dips3, dips4 = (
        sum(len(DesaturationsMeasures(ODI_Threshold=depth).compute(hour).begin) for hour in hours)
        for depth in (3, 4)
    )
    burden = HypoxicBurdenMeasures(np.array([], int), np.array([], int), CT_Threshold=90)
    below = sum(time for tenths, time in ours.spo2.items() if tenths < 900) / 1000
    theirs = burden.comp_ct(signal) / 100 * len(signal)
    at_90 = int((signal == 90).sum())
    return len(signal), ours.dips3, dips3, ours.dips4, dips4, below, theirs, at_90


def main():
    print("| Signal | ODI3, ours / pobm | ODI4 | T90, % | At exactly 90, % |\n|---|---|---|---|---|")
    for name, records in cases():
        if not records:
            raise SystemExit(f"no recordings in {RECORDINGS}: set OXIWARD_RECORDINGS")
        seconds, *found = map(sum, zip(*map(counted, records), strict=True))
        odi = [f"{3600 * count / seconds:.1f}" for count in found[:4]]
        share = [f"{100 * time / seconds:.2f}" for time in found[4:]]
        print(
            f"| {name} | {odi[0]} / {odi[1]} | {odi[2]} / {odi[3]} | {share[0]} / {share[1]} | {share[2]} |"
        )
        if abs(found[4] + found[6] - found[5]) > 0.5:
            raise SystemExit("T90 differs by more than the time at exactly 90")


if __name__ == "__main__":
    main()
