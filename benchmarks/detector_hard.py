"""The sections of benchmarks.detector on the hardest signals: failing hearts, tones and movement."""

import itertools
import math
import statistics
from typing import NamedTuple

from benchmarks.detector_report import readings, row, target
from benchmarks.pulse_score import FIRST_SECOND, ICU_RATE, PulseScore, records_in
from oxiward_edge.signal.reading import Reading
from oxiward_lab.ppg import Finger, tone

HELD_OUT_FROM = 300  # thresholds were chosen on the alarm records numbered below this
# Model-labelled from plots: while the ECG is under 45, these traces are flat or hold only artefact.
PULSELESS = ("a167l", "a172s", "a386s", "a443l", "f190s")
WAVES = {
    "sine": math.sin,
    "rectified": lambda x: 2 * abs(math.sin(x / 2)),
    "square": lambda x: x % math.tau < math.pi,
}


class Second(NamedTuple):
    record: str
    label: str
    ecg: float  # NaN where there is none, so that it is neither slow nor fast
    reading: Reading


def seconds_of(folder):
    seconds = []
    for record in records_in(folder):
        rates = record.reference.get("ecg_rate", {})
        seconds += [
            Second(record.name, record.labels[t], rates.get(t, math.nan), reading)
            for t, reading in readings(record.samples, ICU_RATE).items()
            if t >= FIRST_SECOND and record.labels.get(t, "flat") != "flat"
        ]
    return seconds


def percent(flags):
    flags = [bool(flag) for flag in flags]
    return 100 * sum(flags) / max(len(flags), 1)


def has_value(reading):
    return reading.spo2 is not None or reading.pulse is not None


def alarm_scores(seconds):
    """{What is counted: (its share, the least allowed, the most)}"""
    slow = [s for s in seconds if s.ecg < 45]
    pulses = [(s.reading.pulse / 10, s.ecg) for s in seconds if s.reading.pulse and s.ecg > 0]
    return {
        "SpO2 shown": (percent(s.reading.spo2 for s in seconds), 75, 100),
        "SpO2 shown under 45 bpm": (percent(s.reading.spo2 for s in slow), 70, 100),
        "the same, without 5 pulseless traces": (
            percent(s.reading.spo2 for s in slow if not s.record.startswith(PULSELESS)),
            None,
            None,
        ),
        "pulse shown": (percent(s.reading.pulse for s in seconds), None, None),
        "pulses over 10 bpm off": (percent(abs(pulse - ecg) > 10 for pulse, ecg in pulses), 0, 8),
        "pulses over 140 shown as 130 or less": (percent(p <= 130 for p, ecg in pulses if ecg > 140), 0, 8),
        "seconds over 140 shown as over 130": (
            percent((s.reading.pulse or 0) > 1300 for s in seconds if s.ecg > 140),
            None,
            None,
        ),
    }


def alarms():
    """Intensive-care records that end in an alarm, in %"""
    seconds = seconds_of("alarms")
    tuned = alarm_scores([s for s in seconds if int(s.record[1:4]) < HELD_OUT_FROM])
    held_out = alarm_scores([s for s in seconds if int(s.record[1:4]) >= HELD_OUT_FROM])
    whole = alarm_scores(seconds)
    row("", ("tuned", "held out", "all"))
    for name in whole:
        row(name, [f"{part[name][0]:.1f}" for part in (tuned, held_out, whole)])
    pulseless = percent(s.record.startswith(PULSELESS) for s in seconds if s.ecg < 45)
    print(f"  the pulseless traces hold {pulseless:.1f}% of the seconds under 45 bpm")
    for name, (share, least, most) in whole.items():
        if least is not None:
            target(f"{name}: {share:.1f}, wanted {least} to {most}", least <= share <= most)


def theatre():
    """Anaesthetised children and adults"""
    score, shown = PulseScore(), []
    for record in records_in("theatre"):
        found = readings(record.samples, ICU_RATE)
        score.add(record, {t: r.pulse / 10 for t, r in found.items() if r.pulse})
        shown += [r.spo2 for t, r in found.items() if t >= FIRST_SECOND]
    target(f"SpO2 in {percent(shown):.1f}% of seconds", percent(shown) >= 99.7)
    target(f"pulse right / wrong {score}", score.right >= 99.8 and not score.over_10)


def rhythms():
    """Labelled rhythms, in % of seconds"""
    seconds = seconds_of("rhythms")
    names = ("sinus", "af", "pvc", "svt", "vt")
    shares = {
        field: {
            name: percent(getattr(s.reading, field) for s in seconds if s.label == name) for name in names
        }
        for field in ("irregular", "spo2", "pulse")
    }
    row("", names)
    for field, by_rhythm in shares.items():
        row(field, [f"{share:.1f}" for share in by_rhythm.values()])
    flag = shares["irregular"]
    target(
        "the flag is on in 95.3% of fibrillation, and in no sinus rhythm",
        flag["af"] >= 95.3 and not flag["sinus"],
    )


def stops():
    """A pulse that stops, and comes back"""
    found = readings(next(records_in("pulse-stops")).samples, 25)
    values = sum(has_value(found[t]) for t in range(81, 113))
    target(f"a real MAX30102, stopped from 80 s to 112 s: {values} values", not values)
    # Its beats come at 78 a minute at first, and slow to 74.
    rates = [found[t].pulse / 10 for t in range(113, 125) if found[t].pulse]
    text = f"its rate as it returns: {min(rates)} to {max(rates)}, in {len(rates)} of 12 s"
    target(text, 70 <= min(rates) <= max(rates) <= 82)

    stopped, false, waits = [], [], []
    cases = itertools.product((30, 45, 72, 120, 170), (30, 45, 72, 120, 170), (4, 6, 10, 30), (0, 0.05))
    for seed, (before, after, pause, drift) in enumerate(cases):
        finger = Finger(25, seed, pulse=before)
        samples = finger.samples(25 * 25)
        finger.pi, finger.motion = 0, drift
        samples += finger.samples(25 * pause)
        finger.pi, finger.motion, finger.pulse = 2, 0, after
        found = readings(samples + finger.samples(25 * 20), 25)
        stopped += [has_value(found[25 + t]) for t in range(4, pause + 1)]
        rates = {t - 25 - pause: r.pulse / 10 for t, r in found.items() if t > 25 + pause and r.pulse}
        false += [abs(rate - after) > 10 for rate in rates.values()]
        waits.append(min(rates, default=99))
    target(f"generated: {sum(stopped)} values in {len(stopped)} s, from 4 s into a stop", not any(stopped))
    text = f"{sum(false)} of {len(false)} rates over 10 bpm off as it returns"
    target(f"generated: {text}, the first after a median of {statistics.median(waits):g} s", not any(false))

    slow = [
        r.spo2 and r.pulse and abs(r.pulse / 10 - bpm) <= 2
        for bpm in range(25, 40)
        for t, r in readings(Finger(25, bpm, pulse=bpm).samples(25 * 120), 25).items()
        if t >= FIRST_SECOND
    ]
    target(f"generated: 25 to 39 bpm read within 2 in {percent(slow):.1f}% of seconds", percent(slow) >= 99)


def tone_shares(wave, count):
    return [
        percent(map(has_value, readings(tone(rate, 60, hertz, seed, wave), rate).values()))
        for seed in range(count)
        for rate, hertz in [((25, 50, 100)[seed % 3], 0.5 * 24 ** (seed / (count - 1)))]
    ]


def tones():
    """Tones from 0.5 to 12 Hz, of any depth in each colour, with noise and drift: seconds with a value"""
    for name, wave in WAVES.items():
        shares = tone_shares(wave, 300)
        text = f"{name}: {statistics.mean(shares):.2f}%, in {sum(map(bool, shares))} of {len(shares)} signals"
        target(f"{text}, at worst {max(shares):.0f}%", statistics.mean(shares) <= 1)
    for share in (0.03, 0.1, 0.2):
        shares = tone_shares(lambda x, share=share: math.sin(x) - share * math.sin(2 * x), 60)
        print(
            f"  leaning as a pulse does, by a second harmonic of {share:.0%}: {statistics.mean(shares):.1f}%"
        )


def moving(spo2, line, size, seed):
    """The SpO2 of each second from the start of movement, which lasts 60 s, to 10 s after it."""
    rate, bpm = (25, 50, 100)[seed % 3], (45, 60, 72, 95, 130, 170, 72)[seed % 7]
    finger = Finger(rate, 1000 * size + seed, spo2, bpm, line=line)
    still = 10 * (seed % 2)  # half begin in movement
    samples = finger.samples(still * rate)
    finger.motion = finger.pi * size / 100
    samples += finger.samples(60 * rate)
    finger.motion = 0
    found = readings(samples + finger.samples(10 * rate), rate)
    # R is turned into SpO2 here where the finger has a curve of its own.
    return [
        r.ratio and (line[0] + line[1] * r.ratio / 1000 if line else r.spo2 / 10)
        for t, r in found.items()
        if t > still
    ]


def movement():
    """A minute of movement, in % of the pulse's depth: seconds shown / of those, within 3 points, in %"""
    sizes = (3, 5, 10, 15, 20, 30, 50, 100, 400)
    row("", sizes, 11)
    for name, spo2, line in (("97", 97, None), ("78", 78, None), ("78 on 104 - 17R", 78, (104, -17))):
        runs = [[moving(spo2, line, size, seed) for seed in range(28)] for size in sizes]
        shown = [percent(value for run in group for value in run[:60]) for group in runs]
        close = [percent(abs(value - spo2) <= 3 for run in group for value in run if value) for group in runs]
        row(f"a true {name}", [f"{a:.0f} / {b:.1f}" for a, b in zip(shown, close, strict=True)], 11)
        target(f"a true {name}: at worst {min(close):.1f}% within 3 points", min(close) >= 99)
