"""A stay's SpO2 and pulse: to the millisecond at its two ends, so that it holds nothing of another stay."""

from dataclasses import dataclass
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import Connection

from oxiward_core.base.reading import VITALS
from oxiward_core.base.time_units import HOUR, MINUTE
from oxiward_core.readings import rows, series, summaries, very_low
from oxiward_core.readings.series import Series
from oxiward_core.statistics.days import date_at, moment


@dataclass(frozen=True)
class Value:
    value: float
    time: int


@dataclass(frozen=True)
class Vital:
    measured: Series
    typed: Series

    def between(self, start: int, stop: int) -> "Vital":
        return Vital(self.measured.between(start, stop), self.typed.between(start, stop))

    @property
    def lowest(self) -> Value | None:
        cells = self._both()
        return Value(*min(zip(cells.low, cells.first, strict=True))) if cells.first else None

    @property
    def highest(self) -> Value | None:
        cells = self._both()
        return Value(*max(zip(cells.high, cells.first, strict=True))) if cells.first else None

    @property
    def mean(self) -> float | None:
        cells = self._both()
        return round(sum(cells.total) / sum(cells.size), 3) if cells.first else None

    @property
    def minutes_measured(self) -> int:
        return len({time // MINUTE for time in self.measured.first})

    def _both(self) -> Series:
        return series.merge([self.measured, self.typed])


@dataclass(frozen=True)
class Day:
    date: date
    spo2: Vital
    pulse: Vital


@dataclass(frozen=True)
class StayReadings:
    spo2: Vital
    pulse: Vital
    last_spo2: Value | None
    last_pulse: Value | None

    def by_day(self, start: int, end: int, zone: ZoneInfo) -> list[Day]:
        """A day with no readings is listed too."""
        days, day = [], date_at(start, zone)
        while (midnight := moment(day, zone)) <= end:
            span = midnight, moment(day + timedelta(days=1), zone)
            days.append(Day(day, self.spo2.between(*span), self.pulse.between(*span)))
            day += timedelta(days=1)
        return days

    @property
    def first_time(self) -> int | None:
        lines = (self.spo2.measured, self.spo2.typed, self.pulse.measured, self.pulse.typed)
        return min((line.first[0] for line in lines if line.first), default=None)


def read(conn: Connection, patient_id: str, start: int, stop: int) -> StayReadings:
    """From `start` up to, but not including, `stop`."""
    inner_start = min(rows.hour_of(start) + HOUR, stop)
    inner_stop = max(rows.hour_of(stop), inner_start)
    spans = ((start, inner_start, 1), (inner_start, inner_stop, MINUTE), (inner_stop, stop, 1))
    pieces = [_vitals(conn, patient_id, *span) for span in spans]
    spo2, pulse = (
        Vital(
            series.merge([each[name].measured for each in pieces]),
            series.merge([each[name].typed for each in pieces]),
        )
        for name in VITALS
    )
    return StayReadings(
        spo2, pulse, _last(conn, patient_id, "spo2", spo2), _last(conn, patient_id, "pulse", pulse)
    )


def _vitals(conn: Connection, patient_id: str, start: int, stop: int, width: int) -> dict[str, Vital]:
    found = very_low.fetch(conn, [patient_id], start, stop - 1, summaries.detail_for(width))
    measured = summaries.summed([each for each in found if each.origin != "typed"], VITALS, width)
    typed = summaries.summed([each for each in found if each.origin == "typed"], VITALS, 1)
    return {
        name: Vital(*(each.get(name, series.merge([])) for each in (measured, typed))).between(start, stop)
        for name in VITALS
    }


def _last(conn: Connection, patient_id: str, name: str, vital: Vital) -> Value | None:
    """Read again, since a minute's summary does not say which of its values came last."""
    time = max([*vital.measured.last[-1:], *vital.typed.last[-1:]], default=None)
    return None if time is None else _vitals(conn, patient_id, time, time + 1, 1)[name].lowest
