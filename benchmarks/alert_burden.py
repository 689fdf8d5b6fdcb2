"""How many alerts the rules open on real SpO2, against a bare "below 94", and whether they miss a fall.

A fall is 30 s or more of the recording's own values below the limit. It counts as covered when one alert
is open from 18 s into it, at the latest, until its end. Frames go through intake and a real database.
"""

import csv
import json
import tempfile
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from benchmarks.pulse_score import RECORDINGS
from oxiward_core import intake
from oxiward_core.base.time_units import DAY, SECOND
from oxiward_core.care import answering, patients
from oxiward_core.database import Database
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.devices import pairings
from oxiward_core.times import system_clock
from oxiward_migrations import migrate

LIMIT = 94
FALL_S = 30
OPEN_WITHIN_S = 18
SETS = {
    "hypoxaemia, 4 oximeters": ("hypoxaemia/[0-9]*.csv", ["SpO2 1", "SpO2 2", "SpO2 4", "SpO2 5"]),
    "intensive care": ("icu/rest/*.ref.csv", ["monitor_spo2"]),
}

Trace = list[float | None]


def traces(pattern: str, columns: list[str]) -> Iterator[Trace]:
    for path in sorted(RECORDINGS.glob(pattern)):
        with path.open(encoding="utf-8-sig") as lines:
            rows = list(csv.DictReader(lines))
        for column in columns:
            values = [float(row[column] or "nan") for row in rows]
            yield [value if value > 0 else None for value in values]


def stretches_below(trace: Trace) -> Iterator[tuple[int, int]]:
    measured = [(second, value) for second, value in enumerate(trace) if value is not None]
    for below, run in groupby(measured, lambda each: each[1] < LIMIT):
        if below:
            seconds = [second for second, _ in run]
            yield seconds[0], seconds[-1]


def alert_spans(database: Database, trace: Trace) -> list[tuple[float, float]]:
    start = system_clock() - DAY
    with database.write() as conn:
        work = UnitOfWork(conn, SYSTEM, start)
        patient = patients.enrol(work, patients.NewPatient(name="Recording", simulated=True))
        pairing, _ = pairings.pair(conn, pairings.new_code(work, patient.id).code, "replay", start)
        for first in range(0, len(trace), 5):
            frame = {"v": 1, "t": start + first * SECOND, "spo2": trace[first : first + 5]}
            now = start + (first + 5) * SECOND
            intake.take(conn, [intake.Message(pairing.topic, json.dumps(frame).encode(), now)], now)
        alerts = answering.listed(work, Paging(), patient.id, kind="spo2_low").items
    return [
        ((a.opened_at - start) / SECOND, ((a.resolved_at or start + DAY) - start) / SECOND) for a in alerts
    ]


def main() -> None:
    print("| Set | Hours | Bare crossings | Alerts | Falls of 30 s | Covered | Slowest opening |")
    print("|---|---|---|---|---|---|---|")
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        database = Database(f"sqlite:///{Path(folder) / 'ward.db'}")
        migrate(database)
        for name, (pattern, columns) in SETS.items():
            seconds = crossings = alerts = falls = 0
            delays = []
            for trace in traces(pattern, columns):
                spans = alert_spans(database, trace)
                seconds, alerts = seconds + len(trace), alerts + len(spans)
                for first, last in stretches_below(trace):
                    crossings += 1
                    if last - first + 1 >= FALL_S:
                        falls += 1
                        covering = [a for a, b in spans if a <= first + OPEN_WITHIN_S and b >= last]
                        delays += [max(0, opened - first) for opened in covering]
            if not seconds:
                raise SystemExit(f"no recordings in {RECORDINGS}: set OXIWARD_RECORDINGS")
            missed += falls - len(delays)
            slowest = f"{max(delays, default=0):g} s"
            print(
                f"| {name} | {seconds / 3600:.1f} | {crossings} | {alerts} | {falls} "
                f"| {len(delays)} | {slowest} |"
            )
        database.close()
    if missed:
        raise SystemExit(f"{missed} falls were not covered")


if __name__ == "__main__":
    main()
