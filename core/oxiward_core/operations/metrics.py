"""Prometheus metrics. They are kept in the database, so any API process answers for the whole ward."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from sqlalchemy import Connection, func, select

from oxiward_core.base.reading import STATUSES
from oxiward_core.base.time_units import SECOND
from oxiward_core.database import upsert
from oxiward_core.intake import Tally, backlog_queue
from oxiward_core.notify import health as delivery
from oxiward_core.operations import backup_schedule, health, liveness
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.patients import patients
from oxiward_core.tables.system import counters

DROPPED = "frames dropped"
_DELAY_BOUNDS_S = (1, 2, 5, 10, 15, 30, 60, 300)


def counts_of(tally: Tally) -> Counter[str]:
    counts = Counter({f"{vital} {status}": count for (vital, status), count in tally.verdicts.items()})
    counts["frames taken"] = tally.frames
    counts["frames set_aside"] = tally.set_aside
    counts["readings"] = tally.readings
    counts["duplicates"] = tally.duplicates
    for delay in tally.alert_delays:
        counts["delay sum"] += max(0, delay)
        counts.update(["delay +Inf", *(f"delay {s}" for s in _DELAY_BOUNDS_S if delay <= s * SECOND)])
    return counts


def add(conn: Connection, counts: Mapping[str, int]) -> None:
    # In one order, so that two workers cannot deadlock.
    if rows := [{"name": name, "value": count} for name, count in sorted(counts.items()) if count]:
        insert = upsert(conn, counters)
        total = {"value": counters.c.value + insert.excluded.value}
        conn.execute(insert.on_conflict_do_update(index_elements=["name"], set_=total), rows)


def collect(conn: Connection, now: int) -> list[Metric]:
    return [*_totals(conn), *_state(conn, now)]


def _totals(conn: Connection) -> Iterator[Metric]:
    count = Counter({row.name: row.value for row in conn.execute(select(counters))})
    frames = CounterMetricFamily("oxiward_frames", "Frames, by what became of them.", labels=["outcome"])
    for outcome in ("taken", "set_aside", "dropped"):
        frames.add_metric([outcome], count[f"frames {outcome}"])
    yield frames
    yield CounterMetricFamily("oxiward_readings", "Readings stored from devices.", count["readings"])
    yield CounterMetricFamily("oxiward_duplicate_readings", "Readings that came again.", count["duplicates"])

    verdicts = CounterMetricFamily("oxiward_verdicts", "Values, by verdict.", labels=["vital", "status"])
    for vital in ("spo2", "pulse"):
        for status in STATUSES:
            verdicts.add_metric([vital, status], count[f"{vital} {status}"])
    yield verdicts
    yield HistogramMetricFamily(
        "oxiward_alert_delay_seconds",
        "From the reading that decided an alert to the alert's opening.",
        buckets=[(str(bound), count[f"delay {bound}"]) for bound in (*_DELAY_BOUNDS_S, "+Inf")],
        sum_value=count["delay sum"] / SECOND,
    )


def _state(conn: Connection, now: int) -> Iterator[Metric]:
    found, alive = health.check(conn, now), liveness.alive(conn, now)
    admitted = conn.scalar(select(func.count()).where(patients.c.discharged_at.is_(None)))
    backup = backup_schedule.last_good(conn, now)
    backed_up_s = backup.taken_at // SECOND if backup else 0
    for name, meaning, value in (
        ("ready", "1 when a frame published now would be stored.", found.ready),
        ("faults", "Faults that the pages are showing.", len(found.faults)),
        ("ingest_workers", "Ingest workers that are running.", len(alive.get("ingest", ()))),
        ("notifier_up", "1 when a notifier is running.", delivery.notifier_running(conn, now)),
        ("outbox_depth", "Notifications that are not yet delivered.", delivery.depth(conn)),
        ("waiting_bytes", "Backlog that is queued to be judged.", backlog_queue.waiting_bytes(conn)),
        ("last_backup_timestamp_seconds", "When the last good backup was taken, or 0.", backed_up_s),
        ("patients", "Patients who are admitted.", admitted or 0),
    ):
        yield GaugeMetricFamily(f"oxiward_{name}", meaning, int(value))

    lag = GaugeMetricFamily("oxiward_ingest_lag_seconds", "Age of the newest stored probe.", labels=["shard"])
    for shard, behind in sorted(health.lags(conn, now).items()):
        lag.add_metric([str(shard)], behind / SECOND)
    yield lag

    query = select(alerts.c.severity, func.count()).where(alerts.c.resolved_at.is_(None))
    counts = dict(conn.execute(query.group_by(alerts.c.severity)).all())
    open_alerts = GaugeMetricFamily("oxiward_open_alerts", "Alerts that are open.", labels=["severity"])
    for severity in ("info", "warning", "urgent"):
        open_alerts.add_metric([severity], counts.get(severity, 0))
    yield open_alerts
