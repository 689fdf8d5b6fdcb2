"""What the sections of benchmarks.detector share: running a detector, and printing rows and targets."""

import copy

from oxiward_edge.signal.detector import Detector

missed = []


def target(text, met):
    print(f"  {'met   ' if met else 'MISSED'} {text}")
    if not met:
        missed.append(text)


def row(name, cells, width=15):
    print(f"  {name:<36}" + "".join(f"{cell!s:>{width}}" for cell in cells))


def readings(samples, rate, method=Detector):
    """By second. A bare number among the samples is a gap of that many."""
    detector, second, found = method(rate, full_scale=None), 0, {}
    for sample in samples:
        if isinstance(sample, int):
            second += detector.gap(sample)
        elif detector.add(*sample):
            second += 1
            found[second] = copy.copy(detector.reading)
    return found
