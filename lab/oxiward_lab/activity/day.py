"""A person's day, labelled minute by minute."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import groupby
from pathlib import Path
from statistics import median

from oxiward_core.errors import Invalid
from oxiward_core.files.options import parse_zone
from oxiward_lab.activity.features import features, resting_pulse
from oxiward_lab.activity.model import Model
from oxiward_lab.api_client import Ward
from oxiward_lab.series import Series, collect, read_series

LEAST_MINUTES = 10


@dataclass
class Day:
    pulses: dict[int, float]  # by the minute from the start
    minutes: int
    start_ms: int | None
    zone: tzinfo

    def time(self, minute: int) -> str:
        if self.start_ms is None:
            return f"{minute // 60:02}:{minute % 60:02}"
        return f"{datetime.fromtimestamp(self.start_ms / 1000 + 60 * minute, self.zone):%H:%M}"


def day_in_file(path: Path, column: str | None, timezone: str) -> Day:
    zone = parse_zone(timezone)
    series = read_series(path, column, "pulse", zone)
    pulses = _by_minute(series)
    return Day(pulses, max(pulses) + 1, series.start_ms, zone)


def day_on_ward(ward: Ward, day: date | None) -> Day:
    """Midnight to midnight where the patient is; today, up to now."""
    zone = parse_zone(ward.ask("GET", ward.patient)["timezone"])
    day = day or datetime.now(zone).date()
    start, end = (datetime.combine(day + timedelta(days), time(), zone) for days in (0, 1))
    length = min(end.timestamp(), datetime.now(zone).timestamp()) - start.timestamp()
    query = {"from": start.isoformat(), "to": end.isoformat(), "limit": 1000}
    timed = (
        (datetime.fromisoformat(reading["time"]).timestamp() - start.timestamp(), None, reading["pulse"])
        for reading in ward.every(f"{ward.patient}/readings", query)
    )
    pulses = _by_minute(collect(reading for reading in timed if reading[0] < length))
    return Day(pulses, -int(-length // 60), round(1000 * start.timestamp()), zone)


def _by_minute(series: Series) -> dict[int, float]:
    minutes = defaultdict(list)
    for second, pulse in series.pulse.items():
        minutes[second // 60].append(pulse)
    if len(minutes) < LEAST_MINUTES:
        raise Invalid(f"There is a pulse in {len(minutes)} minutes, and {LEAST_MINUTES} are needed.")
    return {minute: median(pulses) for minute, pulses in minutes.items()}


def label_day(day: Day, model: Model) -> list[str]:
    """A label for every minute. One with no pulse is never counted as rest."""
    sedentary = dict(zip(sorted(day.pulses), model.sedentary(features(day.pulses)), strict=True))
    return [
        "not measured" if minute not in sedentary else "sedentary" if sedentary[minute] else "active"
        for minute in range(day.minutes)
    ]


def csv_lines(day: Day, labels: list[str]) -> Iterator[str]:
    yield "minute,time,pulse,label"
    for minute, label in enumerate(labels):
        pulse = f"{day.pulses[minute]:.1f}" if minute in day.pulses else ""
        yield f"{minute},{day.time(minute)},{pulse},{label}"


def table_lines(day: Day, labels: list[str]) -> Iterator[str]:
    yield "Times count from the start." if day.start_ms is None else f"Times are in {day.zone}."
    start = longest = 0
    for label, run in groupby(labels):
        length = len(list(run))
        yield f"{day.time(start)} to {day.time(start + length)}  {label:13}{_span(length):>12}"
        start += length
        longest = max(longest, length) if label == "sedentary" else longest
    sedentary = labels.count("sedentary")
    yield (
        f"\nSedentary for {_span(sedentary)}: {sedentary / len(day.pulses):.0%} of the measured time, and"
        f" {_span(longest)} at the longest.\nMeasured for {_span(len(day.pulses))} of {_span(day.minutes)}."
        f" Resting pulse {resting_pulse(day.pulses):.0f}.\n"
        "Fever, pain and low oxygen raise the pulse too, and read as active."
    )


def _span(minutes: int) -> str:
    return f"{minutes // 60} h {minutes % 60:02} min" if minutes >= 60 else f"{minutes} min"
