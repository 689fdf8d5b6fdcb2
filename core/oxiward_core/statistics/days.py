"""A patient's statistics by day and night, in their own time zone."""

from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from statistics import median, median_high
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field

from oxiward_core.base.fields import Time
from oxiward_core.base.time_units import HOUR, MINUTE, from_datetime, to_datetime
from oxiward_core.care import patients
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Invalid
from oxiward_core.readings import rows
from oxiward_core.statistics import hours, tally
from oxiward_core.statistics.tally import QUARTER, Tally

MORNING, EVENING = time(7), time(22)
ENOUGH_MEASURED = 30 * MINUTE
RESTING_SHARE = 0.1
BASELINE_DAYS = 14
BASELINE_BEST = 3
MAX_DAYS = 92
DEFAULT_DAYS = 31
FIRST_DATE, LAST_DATE = date(1971, 1, 1), date(9000, 1, 1)
_DAY = timedelta(days=1)


class Period(BaseModel):
    start: Time
    end: Time
    measured_seconds: int
    measured_share: float = Field(description="0 to 1, of as much of the period as has passed.")
    typed_readings: int
    median: float | None = Field(description="Of typed readings, if under 30 minutes were measured.")
    lowest: float | None
    t90: float | None = Field(description="The share of measured time below 90, from 0 to 1.")
    t94: float | None
    odi3: float | None = Field(description="Falls of 3 points an hour. Null under 30 measured minutes.")
    odi4: float | None
    resting_pulse: float | None = Field(description="A tenth of the measured time was at or below it.")


class Day(BaseModel):
    date: date
    whole: Period = Field(description="Midnight to midnight.")
    daytime: Period = Field(description="07:00 to 22:00.")
    night: Period = Field(description="22:00 to 07:00 the next morning.")


class Statistics(BaseModel):
    timezone: str
    baseline: float | None = Field(description="The usual SpO2 of the patient's best recent days.")
    days: list[Day] = Field(description="Oldest first. A day with no readings is listed too.")


def statistics(work: UnitOfWork, patient_id: str, first: date | None, last: date | None) -> Statistics:
    patient = patients.get(work, patient_id)
    zone = ZoneInfo(patient.timezone)
    today = date_at(patient.discharged_at or work.now, zone)
    check_dates(first, last)
    if last is None:
        last = min(max(today, first), first + (MAX_DAYS - 1) * _DAY) if first else today
    if first is None:
        # Imports and backlogs can be older than the stay.
        counted = list(rows.counts(work.conn, patient_id, 0, moment(last + _DAY, zone) - 1))
        if counted and last == today and counted[-1] < moment(last - DEFAULT_DAYS * _DAY, zone):
            last = date_at(counted[-1] + HOUR - 1, zone)
        began = date_at(min([patient.admitted_at, *counted[:1]]), zone)
        first = min(last, max(began, last - (DEFAULT_DAYS - 1) * _DAY))
    if not 0 <= (last - first).days < MAX_DAYS:
        raise Invalid(f"from: must not be after `to`, nor more than {MAX_DAYS - 1} days before it")

    shown = hours.quarters(work.conn, patient_id, moment(first, zone), moment(last + _DAY, zone, MORNING))
    recent = today - BASELINE_DAYS * _DAY
    before = {}
    if recent < first or last < today:
        until = first if last >= today else today
        before = hours.quarters(work.conn, patient_id, moment(recent, zone), moment(until, zone))
    return Statistics(
        timezone=patient.timezone,
        baseline=baseline(before | shown, today, zone),
        days=[_day(shown, first + i * _DAY, zone, work.now) for i in range((last - first).days + 1)],
    )


def baseline(quarters: Mapping[int, Tally], today: date, zone: ZoneInfo) -> float | None:
    """From the best days: a slow decline cannot drag it along, and a recovery raises it."""
    earlier = (today - i * _DAY for i in range(1, BASELINE_DAYS + 1))
    medians = [found for day in earlier if (found := day_median(whole_day(quarters, day, zone))) is not None]
    return median_high(sorted(medians)[-BASELINE_BEST:]) if medians else None


def whole_day(quarters: Mapping[int, Tally], day: date, zone: ZoneInfo) -> Tally:
    return _between(quarters, moment(day, zone), moment(day + _DAY, zone))


def day_median(whole: Tally, typed: int = 1) -> float | None:
    """None unless enough was measured, or there are so many typed readings."""
    is_enough = sum(whole.spo2.values()) >= ENOUGH_MEASURED or len(whole.typed_spo2) >= typed
    return _median(whole) if is_enough else None


def check_dates(first: date | None, last: date | None) -> None:
    if not all(FIRST_DATE <= day <= LAST_DATE for day in (first, last) if day):
        raise Invalid(f"from, to: must be between {FIRST_DATE} and {LAST_DATE}")


def date_at(when: int, zone: ZoneInfo) -> date:
    return to_datetime(when).astimezone(zone).date()


def moment(day: date, zone: ZoneInfo, at: time = time(0)) -> int:
    return from_datetime(datetime.combine(day, at, zone))


def _day(quarters: Mapping[int, Tally], day: date, zone: ZoneInfo, now: int) -> Day:
    morning, evening = moment(day, zone, MORNING), moment(day, zone, EVENING)
    return Day(
        date=day,
        whole=_period(quarters, moment(day, zone), moment(day + _DAY, zone), now),
        daytime=_period(quarters, morning, evening, now),
        night=_period(quarters, evening, moment(day + _DAY, zone, MORNING), now),
    )


def _period(quarters: Mapping[int, Tally], start: int, end: int, now: int) -> Period:
    found = _between(quarters, start, end)
    measured, passed = sum(found.spo2.values()), min(end, now) - start
    t90, t94 = (
        sum(time for tenths, time in found.spo2.items() if tenths < limit * 10) / measured
        if measured
        else None
        for limit in (90, 94)
    )
    odi3, odi4 = (
        round(dips * HOUR / found.dense, 2) if found.dense >= ENOUGH_MEASURED else None
        for dips in (found.dips3, found.dips4)
    )
    resting: float | None = min(found.typed_pulse, default=None)
    if sum(found.pulse.values()) >= ENOUGH_MEASURED:
        resting = _quantile(found.pulse, RESTING_SHARE)
    return Period(
        start=start,
        end=end,
        measured_seconds=measured // 1000,
        measured_share=min(1, measured / passed) if passed > 0 else 0,
        typed_readings=len(found.typed_spo2),
        median=_median(found),
        lowest=min([*found.typed_spo2, *filter(None, [found.lowest])], default=None),
        t90=t90,
        t94=t94,
        odi3=odi3,
        odi4=odi4,
        resting_pulse=resting,
    )


def _between(quarters: Mapping[int, Tally], start: int, end: int) -> Tally:
    starts = range(start - start % QUARTER, end - end % QUARTER, QUARTER)
    return tally.added(quarters[each] for each in starts if each in quarters)


def _median(found: Tally) -> float | None:
    if found.typed_spo2 and sum(found.spo2.values()) < ENOUGH_MEASURED:
        return median(found.typed_spo2)
    return _quantile(found.spo2, 0.5) / 10 if found.spo2 else None


def _quantile(durations: Mapping[int, int], share: float) -> int:
    remaining = share * sum(durations.values())
    for value in sorted(durations):
        remaining -= durations[value]
        if remaining <= 0:
            break
    return value
