"""Results a second, written for people, spreadsheets and programs."""

import csv
import json
import time
from collections import Counter
from collections.abc import Callable, Iterable
from statistics import median
from typing import TextIO

from oxiward_lab.methods.running import Second

FIRST_PROGRESS_S = 2


def write_jsonl(out: TextIO, file: str, seconds: Iterable[Second]) -> None:
    for second in seconds:
        out.write(json.dumps({"file": file, **second._asdict()}) + "\n")


def csv_header(first_column: str) -> str:
    return ",".join((first_column, *Second._fields)) + "\n"


def write_csv(out: TextIO, label: str, seconds: Iterable[Second]) -> None:
    if label.startswith(("=", "+", "-", "@", "\t", "\r")):
        label = f"'{label}"  # a spreadsheet would run it as a formula
    writer = csv.writer(out, lineterminator="\n")
    for second in seconds:
        writer.writerow((label, *(int(value) if isinstance(value, bool) else value for value in second)))


def write_table(out: TextIO, file: str, seconds: Iterable[Second]) -> None:
    spo2s, pulses = [], []
    missing: Counter[str] = Counter()
    for second in seconds:
        if second.t == 1:
            out.write(f"{file}\n     t   SpO2  pulse      R     PI  quality\n")
        cells = zip(second[1:5], (1, 1, 3, 2), strict=True)
        values = "".join("      -" if value is None else f"{value:7.{places}f}" for value, places in cells)
        reason = (second.reason or "").replace("_", " ")
        out.write(f"{second.t:6}{values}{second.quality:9}  {reason}".rstrip() + "\n")
        if second.spo2 is None:
            missing[reason or "no value"] += 1
        else:
            spo2s.append(second.spo2)
        if second.pulse is not None:
            pulses.append(second.pulse)

    summary = f"SpO2 in {len(spo2s)} of {len(spo2s) + missing.total()} s"
    if spo2s:
        summary += f": median {median(spo2s):.1f}%, lowest {min(spo2s):.1f}%"
    if pulses:
        summary += f". Median pulse {median(pulses):.0f}"
    if missing:
        summary += ". None for " + ", ".join(f"{count} s ({why})" for why, count in missing.most_common())
    out.write(summary + ".\n\n")


class Progress:
    """Says how far a long file has got: in place on a terminal, and a line now and then in a log."""

    def __init__(self, err: TextIO, name: str, in_place: bool, clock: Callable[[], float] = time.monotonic):
        self._err, self._name, self._in_place, self._clock = err, name, in_place, clock
        self._due = clock() + FIRST_PROGRESS_S
        self._shown = False

    def update(self, share: float) -> None:
        if self._clock() < self._due:
            return
        self._due = self._clock() + (0.25 if self._in_place else 10)
        self._shown = True
        print(f"{self._name}: {share:.0%}", end="\r" if self._in_place else "\n", file=self._err, flush=True)

    def close(self) -> None:
        if self._shown and self._in_place:
            print("\x1b[K", end="", file=self._err, flush=True)
