"""Runs under MicroPython: the detector's time and memory on a file of "red ir" lines. Prints JSON.

micropython benchmarks/detector_cost.py FILE RATE REPEATS, with the firmware on MICROPYPATH.
"""

import gc
import json
import sys
import time
from array import array

import micropython


def heap_in_use():
    gc.collect()
    return gc.mem_alloc()


def microseconds_a_sample(make, reds, irs, rate, repeats):
    """Each second of signal counts with its fastest run, which leaves out other programs' time."""
    fastest = array("i", [1 << 29] * (len(reds) // rate))
    for _ in range(repeats):
        add = make(rate).add
        for second in range(len(fastest)):
            start = time.ticks_us()
            for index in range(second * rate, (second + 1) * rate):
                add(reds[index], irs[index])
            fastest[second] = min(fastest[second], time.ticks_diff(time.ticks_us(), start))
    return sum(fastest) / (len(fastest) * rate)


def allocation(detector, reds, irs):
    """(Samples that end no beat or second and yet touch the heap, bytes left for the collector.)"""
    from oxiward_edge.signal.beats import STAND

    plain = 0
    gc.disable()
    before = gc.mem_alloc()
    for index in range(len(reds)):
        # mem_total() also counts what is freed at once, such as the frame of a large function.
        total = micropython.mem_total()
        ended_second = detector.add(reds[index], irs[index])
        if micropython.mem_total() != total and not ended_second and detector._beats.since != STAND:
            plain += 1
    garbage = gc.mem_alloc() - before
    gc.enable()
    return plain, garbage


def main(path, rate, repeats):
    before = heap_in_use()
    from oxiward_edge.signal.detector import Detector

    detector = Detector(rate)
    report = {"resident": heap_in_use() - before}
    reds, irs = array("i"), array("i")
    with open(path) as lines:  # noqa: PTH123
        for line in lines:
            red, ir = line.split()
            reds.append(int(red))
            irs.append(int(ir))
    report["plain_samples_allocating"], report["garbage"] = allocation(detector, reds, irs)
    gc.collect()
    report["us"] = microseconds_a_sample(Detector, reds, irs, rate, repeats)
    print(json.dumps(report))


main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
