"""What goes on inside a method at one moment, found by running it again on the samples before."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from oxiward_edge.signal.calibration import Calibration
from oxiward_edge.signal.method import Method as FirmwareMethod
from oxiward_lab.methods import windowed
from oxiward_lab.methods.catalogue import Found
from oxiward_lab.methods.interface import Method, Stage
from oxiward_lab.methods.running import Item, Sample
from oxiward_lab.recordings import Gap

SHOWN_S = 10
REPLAYED_S = 30


class Insides(NamedTuple):
    stages: list[Stage]
    beats: list[float]  # seconds before the end, so negative


def unbroken_end(items: list[Item], rate: float) -> list[Sample]:
    """The samples since the last gap that was too long to bridge."""
    samples: list[Sample] = []
    for item in items:
        if not isinstance(item, Gap):
            samples.append(item)
        elif item.samples <= windowed.BRIDGED_GAP_S * rate:
            samples += samples[-1:] * item.samples
        else:
            samples = []
    return samples


def raw_stage(samples: list[Sample], rate: float) -> Stage:
    channels = np.array(samples[-round(SHOWN_S * rate) :], dtype=float).T
    return Stage("Raw", dict(zip(("red", "ir", "ambient"), channels, strict=False)), rate)


def look_inside(found: Found, samples: list[Sample], rate: float, calibration: Calibration) -> Insides:
    if not isinstance(found.code, Method):
        return _trace(found.code(rate, calibration, None), samples[-round(REPLAYED_S * rate) :], rate)
    if len(samples) < int(found.code.seconds * rate):
        return Insides([], [])
    window = windowed.newest_window(found.code, np.array(samples, dtype=float).T, rate)
    beats = windowed.estimate(found.name, found.code, window).beats
    return Insides(window.stages, [beat - found.code.seconds for beat in beats])


def _trace(detector: FirmwareMethod, samples: list[Sample], rate: float) -> Insides:
    traced: dict[str, list[tuple[float, int, int]]] = defaultdict(list)
    beats = []
    now = 0.0

    def trace(name: str, red: int, ir: int) -> None:
        if name == "beat":
            beats.append(now - red / 1000)
        elif now > -SHOWN_S:
            traced[name].append((now, red, ir))

    detector.trace = trace
    for position, sample in enumerate(samples, 1 - len(samples)):
        now = position / rate
        detector.add(sample[0], sample[1])

    stages = []
    for name, rows in traced.items():
        times, red, ir = np.array(rows, dtype=float).T
        if len(rows) > 1:
            red, ir = red - red.mean(), ir - ir.mean()
            stages.append(
                Stage(
                    f"{name.capitalize()}, less its mean",
                    {"red": red, "ir": ir},
                    (len(rows) - 1) / (times[-1] - times[0]),
                )
            )
    return Insides(stages, [beat for beat in beats if beat > -SHOWN_S])
