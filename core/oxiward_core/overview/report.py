"""The clinical lead's figures, by ward and week. docs/clinicians/reports.md defines each."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise
from statistics import median
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field

from oxiward_core.accounts import preferences
from oxiward_core.base.time_units import DAY, MINUTE
from oxiward_core.care import wards
from oxiward_core.care.past_stays import OUTCOMES
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Invalid
from oxiward_core.overview import report_facts
from oxiward_core.overview.report_facts import Raised, Stay
from oxiward_core.statistics.days import FIRST_DATE, check_dates, date_at, moment

USUAL_WEEKS = 8
MOST_WEEKS = 106
NO_WARD = "No ward"
NOT_RECORDED = "not_recorded"
_WEEK = timedelta(days=7)

Alerts = Literal["all", "urgent"]


class Wait(BaseModel):
    done: int = Field(description="For how many alerts it was done. The times are of these alone.")
    not_done: int
    median_minutes: float | None
    p90_minutes: float | None = Field(description="Nine in ten were done within this.")


class Figures(BaseModel):
    patients: int = Field(description="Those on the ward at any time in the period.")
    admitted: int
    discharged: int
    patient_days: float
    median_stay_days: float | None = Field(description="Of the stays that ended in the period.")
    outcomes: dict[str, int]
    alerts: int
    alerts_per_patient_day: float | None
    acknowledged: Wait
    called: Wait = Field(description="To the first call, answered or not.")
    contacted: Wait = Field(description="To the first call that reached someone.")


class Week(Figures):
    week: date = Field(description="Its Monday.")


class WardWeeks(BaseModel):
    ward_id: str | None
    ward_name: str
    whole: Figures
    weeks: list[Week]


class WeeklyReport(BaseModel):
    timezone: str
    first: date
    last: date
    total: WardWeeks
    wards: list[WardWeeks] = Field(description="Those that had a patient in the period.")


@dataclass
class _Tally:
    start: int
    stop: int
    stays: list[Stay] = field(default_factory=list)
    raised: list[Raised] = field(default_factory=list)


def weekly(
    work: UnitOfWork, first: date | None, last: date | None, ward_id: str | None, which: Alerts = "all"
) -> WeeklyReport:
    """Of whole weeks, from the one that holds `first` to the one that holds `last`."""
    zone = ZoneInfo(preferences.get(work.conn).timezone)
    mondays = _mondays(first, last or max(date_at(work.now, zone), first or FIRST_DATE))
    edges = [moment(day, zone) for day in (*mondays, mondays[-1] + _WEEK)]
    name = wards.get(work, ward_id).name if ward_id else "All wards"
    stays = report_facts.stays(work, edges[0], edges[-1], ward_id)
    raised = report_facts.alerts_raised(work, stays, edges[0], edges[-1], urgent_only=which == "urgent")

    by_ward: defaultdict[str | None, _Tally] = defaultdict(lambda: _Tally(edges[0], edges[-1]))
    for stay in stays:
        by_ward[stay.ward_id].stays.append(stay)
    for alert in raised:
        by_ward[alert.stay.ward_id].raised.append(alert)

    def group(id: str | None, name: str, whole: _Tally) -> WardWeeks:
        weeks = zip(mondays, _cut(whole, edges), strict=True)
        return WardWeeks(
            ward_id=id,
            ward_name=name,
            whole=_figures(whole),
            weeks=[Week(week=monday, **dict(_figures(part))) for monday, part in weeks],
        )

    groups = [group(id, tally.stays[0].ward_name or NO_WARD, tally) for id, tally in by_ward.items()]
    return WeeklyReport(
        timezone=zone.key,
        first=mondays[0],
        last=mondays[-1] + timedelta(days=6),
        total=group(ward_id, name, _Tally(edges[0], edges[-1], stays, raised)),
        wards=sorted(groups, key=lambda each: (each.ward_id is None, each.ward_name.casefold())),
    )


def _mondays(first: date | None, last: date) -> list[date]:
    check_dates(first, last)
    first = first or last - (USUAL_WEEKS - 1) * _WEEK
    monday = first - timedelta(days=first.weekday())
    count = (last - monday) // _WEEK + 1
    if first > last or count > MOST_WEEKS:
        raise Invalid(f"from: must not be after `to`, and a report covers {MOST_WEEKS} weeks at most")
    return [monday + n * _WEEK for n in range(count)]


def _cut(whole: _Tally, edges: list[int]) -> Iterator[_Tally]:
    for start, stop in pairwise(edges):
        stays = [each for each in whole.stays if each.admitted_at < stop and each.until >= start]
        yield _Tally(start, stop, stays, [each for each in whole.raised if start <= each.at < stop])


def _figures(tally: _Tally) -> Figures:
    ended = [each for each in tally.stays if each.ended and each.until < tally.stop]
    on_the_ward = sum(
        min(each.until, tally.stop) - max(each.admitted_at, tally.start) for each in tally.stays
    )
    days, outcomes = on_the_ward / DAY, Counter(each.outcome or NOT_RECORDED for each in ended)
    lengths = [(each.until - each.admitted_at) / DAY for each in ended]
    return Figures(
        patients=len({each.patient_id for each in tally.stays}),
        admitted=sum(each.admitted_at >= tally.start for each in tally.stays),
        discharged=len(ended),
        patient_days=round(days, 2),
        median_stay_days=round(median(lengths), 2) if lengths else None,
        outcomes={name: outcomes[name] for name in (*OUTCOMES, NOT_RECORDED)},
        alerts=len(tally.raised),
        alerts_per_patient_day=round(len(tally.raised) / days, 2) if days else None,
        acknowledged=_wait([each.to_acknowledge for each in tally.raised]),
        called=_wait([each.to_call for each in tally.raised]),
        contacted=_wait([each.to_contact for each in tally.raised]),
    )


def _wait(waits: list[int | None]) -> Wait:
    minutes = sorted(each / MINUTE for each in waits if each is not None)
    return Wait(
        done=len(minutes),
        not_done=len(waits) - len(minutes),
        median_minutes=round(median(minutes), 1) if minutes else None,
        p90_minutes=round(minutes[math.ceil(len(minutes) * 9 / 10) - 1], 1) if minutes else None,
    )
