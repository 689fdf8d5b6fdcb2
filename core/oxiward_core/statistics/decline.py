"""Looks for a slow decline: a day whose median is well below the patient's own baseline."""

from datetime import date, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec.structs import replace
from sqlalchemy import Connection, bindparam, select

from oxiward_core.database import execute_many
from oxiward_core.errors import NotFound
from oxiward_core.monitors import storage
from oxiward_core.rules.memory import Plan
from oxiward_core.rules.monitor import Monitor
from oxiward_core.rules.vitals import Finding
from oxiward_core.statistics import days, hours
from oxiward_core.tables.alerts import alert_events, alerts
from oxiward_core.tables.patients import monitors
from oxiward_core.tables.readings import baselines

FALL = 3
RECOVERED_WITHIN = 2
TYPED_NEEDED = 2
_NOISE = 1e-6
_DAY = timedelta(days=1)
_SAVED_AT = select(monitors.c.saved_at).where(monitors.c.patient_id == bindparam("patient"))
_KEPT = select(baselines.c.spo2).where(
    baselines.c.patient_id == bindparam("patient"), baselines.c.stamp == bindparam("stamp")
)
_KEEP = (
    f"INSERT INTO {baselines.name} (patient_id, stamp, spo2) VALUES (?, ?, ?) "
    "ON CONFLICT (patient_id) DO UPDATE SET stamp = excluded.stamp, spo2 = excluded.spo2"
)

Baselines = dict[str, float | None]
"""One patient's, by stamp: those that had to be worked out, and are worth keeping."""


class Comparison(NamedTuple):
    midnight: int
    """When the day began."""
    median: float
    baseline: float

    @property
    def has_fallen(self) -> bool:
        return self.baseline - self.median >= FALL - _NOISE


def is_worth_judging(
    conn: Connection, patient_id: str, now: int, fresh: Baselines, counted_until: int
) -> bool:
    """Whether `judge` could change anything, whatever was measured since `counted_until`.

    It takes no lock, and for nearly everyone the answer is no.
    """
    uncounted = range(counted_until, now)
    now = _not_before_saved(conn, patient_id, now)
    memory = storage.memory_of(conn, patient_id)
    if memory.plan.discharged:
        return False
    found = _compare(conn, patient_id, memory.plan, now, now, fresh, uncounted)
    open_now = storage.open_alerts(conn, [patient_id])[patient_id] if memory.has_open_alerts else []
    return any(alert.kind == "baseline_fall" for alert in open_now) or bool(found and found.has_fallen)


def keep(conn: Connection, patient_id: str, fresh: Baselines) -> None:
    execute_many(conn, _KEEP, [(patient_id, stamp, spo2) for stamp, spo2 in fresh.items()])


def judge(conn: Connection, patient_id: str, now: int, fresh: Baselines) -> None:
    now = _not_before_saved(conn, patient_id, now)
    with storage.changing(conn, patient_id, now) as monitor:
        plan, alert = monitor.memory.plan, monitor.tracker.open.get("baseline_fall")
        if plan.discharged:
            return
        # An open warning looks back to the day that raised it, so that silence does not end it.
        found = _compare(conn, patient_id, plan, alert.opened_at if alert else now, now, fresh)
        if found and alert and alert.limit is not None:  # low days must not become the new normal
            found = found._replace(baseline=max(found.baseline, alert.limit + FALL))
        if found is None or found.baseline - found.median < RECOVERED_WITHIN - _NOISE:
            monitor.tracker.apply(Finding("baseline_fall", now))
        elif found.has_fallen and (alert or not _closed_by_hand(conn, monitor, found.midnight)):
            detail = f"The day's median is {found.median:g}, against a baseline of {found.baseline:g}"
            limit = round(found.baseline - FALL, 2)
            monitor.tracker.apply(Finding("baseline_fall", now, "warning", found.median, limit, detail))


def _not_before_saved(conn: Connection, patient_id: str, now: int) -> int:
    """A round of upkeep can be long, and its start must not pass for a clock that was set back."""
    saved_at: int | None = conn.scalar(_SAVED_AT, {"patient": patient_id})
    if saved_at is None:
        raise NotFound("There is no such patient.")
    return max(now, saved_at)


def _compare(
    conn: Connection,
    patient_id: str,
    plan: Plan,
    since: int,
    now: int,
    fresh: Baselines,
    uncounted: range = range(0),
) -> Comparison | None:
    """The latest day that has enough readings, back to the one before `since`, beside its baseline.

    The times that are `uncounted` are taken to have been as low as can be, if that would make a fall.
    """
    zone = ZoneInfo(plan.timezone)
    typed = min(TYPED_NEEDED, len(plan.spot_check_times) or TYPED_NEEDED)
    day, earliest = days.date_at(now, zone), days.date_at(since, zone) - _DAY
    while day >= earliest:
        midnight, end = days.moment(day, zone), days.moment(day + _DAY, zone)
        whole = days.whole_day(hours.kept(conn, patient_id, midnight, end - 1)[0], day, zone)
        median = lowest = days.day_median(whole, typed)
        if (unknown := min(end, uncounted.stop) - max(midnight, uncounted.start)) > 0:
            lowest = days.day_median(replace(whole, spo2=whole.spo2 | {0: unknown}), typed)
        if lowest is not None:
            baseline = _baseline(conn, patient_id, day, zone, fresh)
            if baseline is not None and (at_worst := Comparison(midnight, lowest, baseline)).has_fallen:
                return at_worst
            if median is not None:
                return None if baseline is None else Comparison(midnight, median, baseline)
        day -= _DAY
    return None


def _baseline(conn: Connection, patient_id: str, day: date, zone: ZoneInfo, fresh: Baselines) -> float | None:
    before = days.moment(day - days.BASELINE_DAYS * _DAY, zone), days.moment(day, zone) - 1
    stamp = hours.kept_stamp(conn, patient_id, *before)
    if known := conn.execute(_KEPT, {"patient": patient_id, "stamp": stamp}).first():
        spo2: float | None = known.spo2
        return spo2
    if stamp not in fresh:
        quarters, stamp = hours.kept(conn, patient_id, *before)  # another worker may have changed them since
        fresh[stamp] = days.baseline(quarters, day, zone)
    return fresh[stamp]


def _closed_by_hand(conn: Connection, monitor: Monitor, since: int) -> bool:
    closings = (
        select(alert_events.c.key)
        .join(alerts)
        .where(
            alerts.c.patient_id == monitor.tracker.patient_id,
            alerts.c.kind == "baseline_fall",
            alerts.c.id.not_in(monitor.memory.ended_ahead),
            alert_events.c.type == "alert.resolved",
            alert_events.c.by.is_not(None),
            alert_events.c.at >= since,
        )
    )
    return conn.scalar(closings.limit(1)) is not None
