"""The clinical records and their scores, for the benchmarks that compare methods.

Over every second from 15 s on whose ECG rate is within 40 to 240, all records pooled: `right` is the
share with a pulse within 5 bpm of it, and `wrong` is the share of the values shown that are over 10 off.
"""

import csv
import gzip
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

RECORDINGS = Path(os.environ.get("OXIWARD_RECORDINGS", Path(__file__).parents[2] / "shared" / "recordings"))
SETS = ("rest", "fast", "slow")
ICU_RATE = 50
FIRST_SECOND = 15


@dataclass
class Record:
    name: str
    samples: list[tuple[int, int]]
    reference: dict[str, dict[int, float]]
    """By column (`ecg_rate`, `resp_rate`, ...), then by second. Missing values are left out."""
    labels: dict[int, str] = field(default_factory=dict)
    """By second: the rhythm, or whether the trace was blanked."""


def records_in(folder: str) -> Iterator[Record]:
    """The records of a folder of RECORDINGS, with their references if they have any."""
    paths = sorted((RECORDINGS / folder).glob("*.csv.gz"))
    if not paths:
        raise SystemExit(f"no records in {RECORDINGS / folder}: set OXIWARD_RECORDINGS")
    for path in paths:
        with gzip.open(path, "rt") as lines:
            samples = [(int(row["red"]), int(row["ir"])) for row in csv.DictReader(lines)]
        record = Record(path.name.split(".")[0], samples, {})
        reference = path.with_name(f"{record.name}.ref.csv")
        for row in csv.DictReader(reference.read_text().splitlines() if reference.exists() else []):
            second = int(row.pop("t"))
            record.labels[second] = row.pop("rhythm", "") or ("flat" if row.pop("flat", "") == "True" else "")
            for column, text in row.items():
                values = record.reference.setdefault(column, {})
                if text and not math.isnan(float(text)):
                    values[second] = float(text)
        yield record


def icu_records(speed: str) -> Iterator[Record]:
    """The records of one of SETS, at ICU_RATE."""
    return records_in(f"icu/{speed}")


@dataclass
class PulseScore:
    seconds: int = 0
    shown: int = 0
    within_5: int = 0
    over_10: int = 0

    def add(self, record: Record, pulses: Mapping[int, float | None]) -> None:
        """`pulses` holds a method's pulse, in bpm, at the end of each second."""
        for second, truth in record.reference["ecg_rate"].items():
            if second < FIRST_SECOND or not 40 <= truth <= 240:
                continue
            self.seconds += 1
            pulse = pulses.get(second)
            if pulse is not None:
                self.shown += 1
                self.within_5 += abs(pulse - truth) <= 5
                self.over_10 += abs(pulse - truth) > 10

    @property
    def right(self) -> float:
        return 100 * self.within_5 / max(self.seconds, 1)

    @property
    def wrong(self) -> float:
        return 100 * self.over_10 / max(self.shown, 1)

    def __str__(self) -> str:
        return f"{self.right:.1f} / {self.wrong:.2f}"
