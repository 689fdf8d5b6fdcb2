"""The `edge` detector beside `extrema`, NeuroKit2 and HeartPy. docs/reference/detector.md has the command.

Names on the command line choose sections. Exits 1 if a target is missed.
"""

import csv
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

HERE = Path(__file__).parent
sys.path += [str(HERE.parent / "edge"), str(HERE.parent / "lab")]

from benchmarks.detector_hard import alarms, movement, rhythms, stops, theatre, tones  # noqa: E402
from benchmarks.detector_report import missed, readings, row, target  # noqa: E402
from benchmarks.detector_rivals import RIVALS, rival_pulses  # noqa: E402
from benchmarks.pulse_score import ICU_RATE, RECORDINGS, SETS, PulseScore, icu_records  # noqa: E402
from oxiward_edge.signal.detector import Detector  # noqa: E402
from oxiward_edge.signal.extrema import Extrema  # noqa: E402
from oxiward_lab.ppg import NO_PULSE_KINDS, Finger, maxim_ratio, no_pulse  # noqa: E402

OURS = {"edge": Detector, "extrema": Extrema}
RATES = (25, 50, 100, 250)
PULSES = (40, 60, 90, 140, 200, 240)
# (right, wrong) of the best library as first measured; a library that does better in this run raises it.
BAR = {"rest": (93.3, 2.59), "fast": (87.8, 4.82), "slow": (95.0, 1.70)}
RELEASED = {"rest": (94.35, 1.27), "fast": (90.69, 2.86), "slow": (96.64, 0.62)}  # what 0.1.0 scores


def pulses(name, samples, rate):
    if name in RIVALS:
        return rival_pulses(name, samples, rate)
    return {t: r.pulse / 10 for t, r in readings(samples, rate, OURS[name]).items() if r.pulse}


@functools.cache
def records(speed):
    return list(icu_records(speed))


def resampled(samples, rate):
    if rate == ICU_RATE:
        return samples
    counts = resample_poly(np.array(samples, float), rate, ICU_RATE, padtype="mean")
    return counts.round().astype(int).tolist()


@functools.cache
def outputs(name, speed, rate):
    return [pulses(name, resampled(record.samples, rate), rate) for record in records(speed)]


def score(name, speed, rate=ICU_RATE, part=slice(None)):
    result = PulseScore()
    for record, found in zip(records(speed)[part], outputs(name, speed, rate)[part], strict=True):
        result.add(record, found)
    return result


def pulse():
    """Pulse on intensive-care records, right / wrong in %"""
    row("", SETS)
    scores = {}
    for name in [*OURS, *RIVALS]:
        scores[name] = [score(name, speed) for speed in SETS]
        row(name, scores[name])
    for rate in (25, 100):
        row(f"edge at {rate} Hz", [score("edge", speed, rate) for speed in SETS])
    for half in (0, 1):
        for name in ("edge", "NeuroKit2 Elgendi", "HeartPy"):
            row(f"{name}, half {'AB'[half]}", [score(name, s, part=slice(half, None, 2)) for s in SETS])
    for index, speed in enumerate(SETS):
        ours = scores["edge"][index]
        right = max(BAR[speed][0], *(scores[name][index].right for name in RIVALS))
        wrong = min(BAR[speed][1], *(scores[name][index].wrong for name in RIVALS))
        text = f"{speed}: {ours} against {right:.1f} / {wrong:.2f}, {ours.wrong / wrong:.2f} of their wrong"
        target(text, ours.right >= right and ours.wrong <= wrong)
        right, wrong = RELEASED[speed]
        target(
            f"{speed}: no worse than 0.1.0's {right} / {wrong}", ours.right >= right and ours.wrong <= wrong
        )


def silence():
    """Seconds with a value on signals with no pulse, in %"""
    signals = {
        kind: [(no_pulse(kind, rate, 120, seed), rate) for seed, rate in enumerate((25, 50, 100) * 8, 100)]
        for kind in NO_PULSE_KINDS
    }
    row("", NO_PULSE_KINDS)
    ours = [
        100 * statistics.mean(bool(r.pulse or r.spo2) for s in group for r in readings(*s).values())
        for group in signals.values()
    ]
    row("edge", [f"{share:.1f}" for share in ours])
    for name in ["extrema", *RIVALS]:
        shares = [statistics.mean(len(pulses(name, *s)) / 1.2 for s in group) for group in signals.values()]
        row(name, [f"{share:.1f}" for share in shares])
    target(f"at most 1% on each: {max(ours):.1f}% on the worst", max(ours) <= 1)


def smartcare():
    """Another sensor, against its own figures"""
    for name in ("steady", "falling"):
        with (RECORDINGS / "smartcare" / f"{name}.csv").open() as lines:
            rows = list(csv.DictReader(lines))
        samples, device, start, expected = [], {}, int(rows[0]["TIMESTAMP_MS"]), 0
        for line in rows:
            index = (int(line["TIMESTAMP_MS"]) - start) // 10
            if index > expected:
                samples.append(index - expected)
            expected = index + 1
            samples.append((int(line["RED_ADC"]), int(line["IR_ADC"])))
            device[index // 100 + 1] = float(line["SPO2_PCT"]), float(line["PULSE_BPM"])
        shown = {t: r for t, r in readings(samples, 100).items() if r.spo2 and r.pulse}
        share = 100 * len(shown) / (expected // 100)
        error = statistics.mean(abs(r.pulse / 10 - device[t][1]) for t, r in shown.items())
        target(f"{name}: SpO2 and pulse in {share:.1f}% of seconds", share >= 85)
        target(f"{name}: pulse {error:.2f} bpm from the device's", error <= 2)
        offset = statistics.median(device[t][0] - r.spo2 / 10 for t, r in shown.items())
        lowest = min(r.spo2 for r in shown.values()) / 10 + offset
        target(f"{name}: lowest SpO2 {lowest:.1f} with an offset of {offset:+.1f}", lowest >= 88)


def response():
    """Response on generated fingers, 25 to 250 Hz and 40 to 240 bpm"""
    firsts, falls = [], []
    for seed, (rate, bpm) in enumerate([(rate, bpm) for rate in RATES for bpm in PULSES] * 4):
        finger = Finger(rate, seed, pulse=bpm, present=False)
        samples = finger.samples(5 * rate)
        finger.present = True
        samples += finger.samples(25 * rate)
        for step in range(1, 16):
            finger.spo2 = 97 - 12 * min(step / 4, 1)
            samples += finger.samples(rate)
        shown = {t: r.spo2 for t, r in readings(samples, rate).items() if r.spo2}
        firsts.append(min(shown, default=99) - 5)
        falls.append(min((t for t, spo2 in shown.items() if spo2 < 940), default=99) - 30)
    for text, seconds, longest in (
        ("first value", firsts, 7),
        ("97 to 85 over 4 s reads under 94", falls, 6),
    ):
        text = f"{text}: after {statistics.median(seconds):g} s, at worst {max(seconds)} s"
        target(text, min(seconds) > 0 and statistics.median(seconds) <= 3 and max(seconds) <= longest)


def illness():
    """Real pulse waves with red remade for a low SpO2: seconds shown within 2 points, in %"""
    levels = (87, 80, 70)
    row("", levels)
    random = np.random.default_rng(0)
    for speed in SETS:
        good = {level: [] for level in levels}
        for record in records(speed):
            ir = np.array(record.samples, float)[: 120 * ICU_RATE, 1]
            for level in levels:
                red = 90_000 * (1 + (ir / ir.mean() - 1) * maxim_ratio(level)) + random.normal(0, 8, len(ir))
                found = readings(np.c_[red, ir].astype(int).tolist(), ICU_RATE)
                good[level] += [abs((r.spo2 or 0) / 10 - level) <= 2 for t, r in found.items() if t > 10]
        row(speed, [f"{100 * statistics.mean(good[level]):.1f}" for level in levels])


def breathing():
    """Breathing rate at rest"""
    seconds, errors = 0, []
    for record in records("rest"):
        found = readings(record.samples, ICU_RATE)
        for second, truth in record.reference["resp_rate"].items():
            seconds += 1
            if second in found and found[second].resp:
                errors.append(abs(found[second].resp - truth))
    close, shown = 100 * statistics.mean(error <= 3 for error in errors), 100 * len(errors) / seconds
    target(f"within 3 a minute in {close:.1f}% of the values shown", close >= 85)
    target(f"shown in {shown:.1f}% of seconds", shown >= 50)


def cost():
    """Cost under MicroPython, a finger at 72 bpm"""
    for rate in RATES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "samples")
            path.write_text("".join(f"{red} {ir}\n" for red, ir in Finger(rate).samples(60 * rate)))
            command = [Path(sys.executable).with_name("micropython"), HERE / "detector_cost.py"]
            environment = {**os.environ, "MICROPYPATH": str(HERE.parent / "edge")}
            result = json.loads(subprocess.check_output([*command, path, str(rate), "60"], env=environment))
        allocating, garbage = result["plain_samples_allocating"], result["garbage"]
        text = f"{rate} Hz: {result['us']:.1f} µs a sample, {allocating} plain samples allocate"
        target(f"{text}, {garbage} bytes of garbage", result["us"] <= 10 and not allocating)
    print(f"  heap, with the code imported from source: {result['resident'] / 1024:.0f} KB")


RECORDED = (pulse, alarms, theatre, rhythms, stops, smartcare, illness, breathing)
SECTIONS = {f.__name__: f for f in (*RECORDED, silence, tones, movement, response, cost)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"no section is called {', '.join(sorted(unknown))}: choose from {', '.join(SECTIONS)}")
    for section in sys.argv[1:] or SECTIONS:
        print(f"\n{SECTIONS[section].__doc__}", flush=True)
        SECTIONS[section]()
    sys.exit(bool(missed))
