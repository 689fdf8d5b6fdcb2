"""How often the rules call someone on real oximeters' values, and whether they miss a fall.

    python -m benchmarks.alert_burden [--release CHECKOUT_OF_0.1.0]

A fall is 30 s or more of the recording's own values below 94. It counts as covered when one alert is open
from 18 s into it, at the latest, until its end. A page is an opening, escalation or reminder of any warning
or urgent alert, counted once with nobody answering and once with each acknowledged after 30 s. Last, the
recordings are joined into a backlog of 12 hours. Frames go through intake and a real database.
"""

import argparse
import csv
import json
import os
import tempfile
from datetime import datetime
from itertools import chain, cycle, groupby, islice
from pathlib import Path

from benchmarks import release

RECORDINGS = Path(os.environ.get("OXIWARD_RECORDINGS", Path(__file__).parents[2] / "shared/recordings"))
START, SECOND = 1_797_760_800_000, 1000
LIMIT = 94
FALL_S = 30
OPEN_WITHIN_S = 18
ANSWER_AFTER_S = 30
BACKLOG_S = 12 * 3600
SETS = {
    "hypoxaemia, 4 oximeters": ("hypoxaemia/[0-9]*.csv", [(f"SpO2 {n}", f"Pulse {n}") for n in (1, 2, 4, 5)]),
    "intensive care": ("icu/rest/*.ref.csv", [("monitor_spo2", "monitor_pulse")]),
}


def traces(pattern, columns):
    """Each is a list of SpO2 and pulse, a second apart."""
    for path in sorted(RECORDINGS.glob(pattern)):
        with path.open(encoding="utf-8-sig") as lines:
            rows = list(csv.DictReader(lines))
        for pair in columns:
            values = ([float(row[column] or "nan") for column in pair] for row in rows)
            yield [[value if value > 0 else None for value in both] for both in values]


def stretches_below(trace):
    measured = [(second, spo2) for second, (spo2, _) in enumerate(trace) if spo2 is not None]
    for below, run in groupby(measured, lambda each: each[1] < LIMIT):
        if below:
            seconds = [second for second, _ in run]
            yield seconds[0], seconds[-1]


def frame(trace, first, count):
    spo2, pulse = zip(*trace[first : first + count], strict=True)
    return json.dumps({"v": 1, "t": START + first * SECOND, "spo2": spo2, "pulse": pulse}).encode()


def alerts_of(product, patient_id):
    found = product.staff.get("/api/v1/alerts", params={"patient_id": patient_id}).json()["items"]
    return [alert for alert in found if alert["severity"] != "info"]


def stream(product, all_traces, answered):
    """The patients' ids, and how many pages they caused."""
    pairings = [product.pair(product.enrol()) for _ in all_traces]
    going, pages, waiting_since = dict(zip(pairings, all_traces, strict=True)), 0, {}
    for first in range(0, max(map(len, all_traces)), 5):
        product.now = START + (first + 5) * SECOND
        product.ingest([(pairing.topic, frame(trace, first, 5)) for pairing, trace in going.items()])
        _, alerts, paged = product.look()
        pages += sum(len(paged.get(pairing.patient_id, ())) for pairing in going)
        for alert in chain.from_iterable(own.values() for own in alerts.values()) if answered else ():
            if (
                alert.acknowledged_at is None
                and first - waiting_since.setdefault(alert.id, first) >= ANSWER_AFTER_S
            ):
                product.answer(alert.id, 0)
                del waiting_since[alert.id]
        going = {pairing: trace for pairing, trace in going.items() if len(trace) > first + 5}
    return [pairing.patient_id for pairing in pairings], pages


def backlog(product, all_traces):
    """Its alerts, and those of them that were taken for live. It ends with 10 well minutes."""
    trace = list(islice(cycle(chain.from_iterable(all_traces)), BACKLOG_S - 600))
    trace += [[97, 70 + second % 3] for second in range(600)]
    product.now = START + BACKLOG_S * SECOND
    pairing = product.pair(product.enrol())
    for first in range(0, BACKLOG_S, 180):
        product.now += 200
        product.ingest([(pairing.topic, frame(trace, first, 180))])
    found = alerts_of(product, pairing.patient_id)
    return len(found), sum(not (alert["late"] and alert["resolved_at"]) for alert in found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path)
    if checkout := parser.parse_args().release:
        release.use(checkout)
    from tests.simulator.product import Product

    def seconds(stamp):
        return datetime.fromisoformat(stamp).timestamp() - START / SECOND if stamp else float("inf")

    print(
        print(
            "| Set | Hours | Crossings | Alerts | Pages | If answered | Falls | Covered | Slowest opening |"
        )
    )
    print("|---|---|---|---|---|---|---|---|---|")
    missed, everything = 0, []
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, where) in enumerate(SETS.items()):
            if not (found := list(traces(*where))):
                raise SystemExit(f"no recordings in {RECORDINGS}: set OXIWARD_RECORDINGS")
            everything += found
            _, answered = stream(Product(f"sqlite:///{folder}/answered-{number}.db", START), found, True)
            patient_ids, unanswered = stream(
                product := Product(f"sqlite:///{folder}/{number}.db", START), found, False
            )
            crossings, alerts, falls, delays = 0, 0, 0, []
            for patient_id, trace in zip(patient_ids, found, strict=True):
                low = [each for each in alerts_of(product, patient_id) if each["kind"] == "spo2_low"]
                spans = [(seconds(each["opened_at"]), seconds(each["resolved_at"])) for each in low]
                alerts += len(spans)
                for first, last in stretches_below(trace):
                    crossings += 1
                    if last - first + 1 >= FALL_S:
                        falls += 1
                        delays += [
                            max(0, a - first) for a, b in spans if a <= first + OPEN_WITHIN_S and b >= last
                        ]
            missed += falls - len(delays)
            figures = (
                crossings,
                alerts,
                unanswered,
                answered,
                falls,
                len(delays),
                f"{max(delays, default=0):g} s",
            )
            print(f"| {name} | {sum(map(len, found)) / 3600:.1f} |", *(f"{each} |" for each in figures))
        raised, live = backlog(Product(f"sqlite:///{folder}/backlog.db", START), everything)
    print(f"A backlog of 12 hours raised {raised} alerts, {live} of them as live.")
    if missed or live:
        raise SystemExit(f"{missed} falls were not covered, and {live} old ones passed for live")


if __name__ == "__main__":
    main()
