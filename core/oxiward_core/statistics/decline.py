"""Brings a patient's tallies up to date when their readings have changed, and looks for a slow decline."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, select

from oxiward_core.database import Database, is_outage, upsert
from oxiward_core.errors import NotFound
from oxiward_core.monitors import storage
from oxiward_core.rules.vitals import Finding
from oxiward_core.statistics import days, hours
from oxiward_core.tables.alerts import alert_events, alerts
from oxiward_core.tables.patients import monitors, patients
from oxiward_core.tables.readings import baselines, reviews_due

FALL = 3
RECOVERED_WITHIN = 2
TYPED_NEEDED = 2
_HOURS_AT_A_TIME = 24
_NOISE = 1e-6
_DAY = timedelta(days=1)


class Comparison(NamedTuple):
    day: date
    median: float
    baseline: float


def run(database: Database, now: int) -> None:
    with database.read() as conn:
        waiting = conn.scalars(select(reviews_due.c.patient_id).distinct()).all()
    failure = None
    for patient_id in waiting:
        try:
            with suppress(NotFound):  # erased meanwhile
                _review(database, patient_id, now)
        except Exception as error:
            if is_outage(error):
                raise
            failure = failure or error  # one patient's fault must not hide the others' declines
    if failure:
        raise failure


def _review(database: Database, patient_id: str, now: int) -> None:
    with database.read() as conn:
        asked = conn.scalars(select(reviews_due.c.key).where(reviews_due.c.patient_id == patient_id)).all()
        if not asked:  # another worker was first
            return
        stale, gone = hours.changes(conn, patient_id)
    while len(stale) > _HOURS_AT_A_TIME:
        with database.read() as conn:
            counted = list(hours.count(conn, patient_id, stale[:_HOURS_AT_A_TIME]))
        with _writing(database, patient_id) as conn:
            hours.keep(conn, patient_id, counted, [])
        del stale[:_HOURS_AT_A_TIME]
    with database.read() as conn:
        counted = list(hours.count(conn, patient_id, stale))
    with _writing(database, patient_id) as conn:
        hours.keep(conn, patient_id, counted, gone)
        _judge(conn, patient_id, now)
        conn.execute(reviews_due.delete().where(reviews_due.c.key.in_(asked[:10_000])))


@contextmanager
def _writing(database: Database, patient_id: str) -> Iterator[Connection]:
    """An erasure comes wholly before or after, and so cannot deadlock with it."""
    with database.write() as conn:
        this = select(patients.c.id).where(patients.c.id == patient_id)
        if conn.scalar(this.with_for_update(read=True, key_share=True)) is None:
            raise NotFound("There is no such patient.")
        yield conn


def _judge(conn: Connection, patient_id: str, now: int) -> None:
    # A round of upkeep can be long, and the time of its start must not pass for a clock that was set back.
    now = max(now, conn.scalar(select(monitors.c.saved_at).where(monitors.c.patient_id == patient_id)) or 0)
    with storage.changing(conn, patient_id, now) as monitor:
        plan, alert = monitor.memory.plan, monitor.tracker.open.get("baseline_fall")
        if plan.discharged:
            return
        zone = ZoneInfo(plan.timezone)
        # An open warning looks back to the day that raised it, so that silence does not end it.
        earliest = days.date_at(alert.opened_at if alert else now, zone) - _DAY
        typed = min(TYPED_NEEDED, len(plan.spot_check_times) or TYPED_NEEDED)
        found = _compare(conn, patient_id, earliest, days.date_at(now, zone), zone, typed)
        if found and alert and alert.limit is not None:  # low days must not become the new normal
            found = found._replace(baseline=max(found.baseline, alert.limit + FALL))
        if found is None or found.baseline - found.median < RECOVERED_WITHIN - _NOISE:
            monitor.tracker.apply(Finding("baseline_fall", now))
        elif found.baseline - found.median >= FALL - _NOISE and (
            alert or not _closed_by_hand(conn, patient_id, days.moment(found.day, zone))
        ):
            detail = f"The day's median is {found.median:g}, against a baseline of {found.baseline:g}"
            limit = round(found.baseline - FALL, 2)
            monitor.tracker.apply(Finding("baseline_fall", now, "warning", found.median, limit, detail))


def _compare(
    conn: Connection, patient_id: str, earliest: date, day: date, zone: ZoneInfo, typed: int
) -> Comparison | None:
    """The latest day that has enough readings, beside the baseline that held on it."""
    while day >= earliest:
        quarters = hours.kept(conn, patient_id, days.moment(day, zone), days.moment(day + _DAY, zone) - 1)
        if (median := days.day_median(quarters, day, zone, typed)) is not None:
            baseline = _baseline(conn, patient_id, day, zone)
            return None if baseline is None else Comparison(day, median, baseline)
        day -= _DAY
    return None


def _baseline(conn: Connection, patient_id: str, day: date, zone: ZoneInfo) -> float | None:
    before = days.moment(day - days.BASELINE_DAYS * _DAY, zone), days.moment(day, zone) - 1
    stamp = hours.kept_stamp(conn, patient_id, *before)
    this = select(baselines.c.spo2).where(baselines.c.patient_id == patient_id, baselines.c.stamp == stamp)
    if known := conn.execute(this).first():
        spo2: float | None = known.spo2
        return spo2
    spo2 = days.baseline(hours.kept(conn, patient_id, *before), day, zone)
    insert = upsert(conn, baselines).values(patient_id=patient_id, stamp=stamp, spo2=spo2)
    conn.execute(
        insert.on_conflict_do_update(index_elements=["patient_id"], set_={"stamp": stamp, "spo2": spo2})
    )
    return spo2


def _closed_by_hand(conn: Connection, patient_id: str, since: int) -> bool:
    closings = (
        select(alert_events.c.key)
        .join(alerts)
        .where(
            alerts.c.patient_id == patient_id,
            alerts.c.kind == "baseline_fall",
            alert_events.c.type == "alert.resolved",
            alert_events.c.by.is_not(None),
            alert_events.c.at >= since,
        )
    )
    return conn.scalar(closings.limit(1)) is not None
