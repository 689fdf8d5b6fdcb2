"""Finds the episodes that late readings make with their stored neighbours, in whatever order they came."""

from collections.abc import Sequence
from statistics import median

from sqlalchemy import Connection, select

from oxiward_core.base.reading import Reading, Readings
from oxiward_core.base.time_units import HOUR
from oxiward_core.monitors.rejudging import WITHDRAWN
from oxiward_core.readings import store
from oxiward_core.rules.alert import Alert
from oxiward_core.rules.alert_tracker import AlertTracker, Evidence
from oxiward_core.rules.episodes import EpisodeSearch, PastEpisode
from oxiward_core.rules.monitor import Monitor
from oxiward_core.rules.plausibility import SPARSE_STEP, Plausibility
from oxiward_core.rules.vitals import VITAL_OF
from oxiward_core.tables.alerts import alerts

_SPARSE_REACH = 4 * HOUR


def search(conn: Connection, monitor: Monitor, source: int) -> None:
    reach, spans = monitor.memory.plan.limits.reach, sorted(monitor.late)
    while spans:
        run, start, end = spans.pop(0)
        while spans and spans[0][0] == run and spans[0][1] <= end + reach:
            end = max(end, spans.pop(0)[2])
        rows = _around(conn, monitor.tracker.patient_id, source, start, end, reach)
        own = [row for row in rows if row.late_run == run]
        # A clock that was set back lays a second stream over the first. Mixed, they would hide each other.
        if len(own) > 1 and any(
            own[0].time < row.time < own[-1].time and row.late_run != run for row in rows
        ):
            _judge(conn, monitor, own, start, end, told_since=run if _is_overlaid(rows, own) else 0)
        _judge(conn, monitor, rows, start, end)


def _judge(
    conn: Connection, monitor: Monitor, rows: Sequence[Reading], start: int, end: int, told_since: int = 0
) -> None:
    memory, tracker, found = monitor.memory, monitor.tracker, EpisodeSearch()
    times = [row.time for row in rows]
    vitals = Plausibility().judge(times, [row.raw_spo2 for row in rows], [row.raw_pulse for row in rows])
    for episode in (*found.take(Readings(times, *vitals), memory.plan.limits), *found.unfinished.values()):
        kind = episode.peak.kind
        if kind not in VITAL_OF or episode.until < start:
            continue
        told = _overlapping(conn, tracker, episode, min(end, episode.until))
        told = [each for each in told if each.resolved_at is None or (each.known_at or 0) >= told_since]
        told = [each for each in told if each.resolved_at is None or each.id not in memory.ended_ahead]
        if start < (vouched_at := memory.vouched_at.get(VITAL_OF[kind], 0)):
            # Whoever ended an alert by a good value had not seen these readings.
            told = [each for each in told if not (each.measured and each.resolved_at == vouched_at)]
        is_going_on = found.unfinished.get(kind) is episode and episode.until >= memory.latest.at(
            VITAL_OF[kind]
        )
        if is_going_on and not told and kind not in tracker.open:
            monitor.hold(episode.peak._replace(at=episode.opened_at), Evidence("stream"))
        else:
            tracker.record_late(episode, told)


def _around(
    conn: Connection, patient_id: str, source: int, start: int, end: int, reach: int
) -> list[Reading]:
    def within(margin: int) -> list[Reading]:
        found = store.read(conn, patient_id, start - margin, end + margin)
        return [row for row in found if row.source == source and not row.spot]

    rows = within(reach)
    return wider if _is_sparse(rows) and _is_sparse(wider := within(_SPARSE_REACH)) else rows


def _is_sparse(rows: Sequence[Reading]) -> bool:
    """A second stream a moment after the first does not make it dense."""
    steps = [later.time - row.time for row, later in zip(rows, rows[2:], strict=False)]
    return not steps or median(steps) >= 2 * SPARSE_STEP


def _is_overlaid(rows: Sequence[Reading], own: Sequence[Reading]) -> bool:
    """As against filling the gaps of one stream."""
    return sum(own[0].time <= row.time <= own[-1].time for row in rows) > 1.5 * len(own)


def _overlapping(conn: Connection, tracker: AlertTracker, episode: PastEpisode, until: int) -> list[Alert]:
    """The alerts that tell of the episode, saved or not. One that was ended before `until` does not."""
    query = select(alerts).where(
        alerts.c.patient_id == tracker.patient_id,
        alerts.c.kind == episode.peak.kind,
        alerts.c.resolved_at >= episode.opened_at,
        alerts.c.opened_at <= episode.until,
    )
    saved = {row.id: Alert(**row._mapping) for row in conn.execute(query)}
    unsaved = tracker.changed | {each.id: each for each in tracker.open.values()}
    return [
        alert
        for alert in (saved | unsaved).values()
        if alert.kind == episode.peak.kind and alert.source is None and alert.detail != WITHDRAWN
        if alert.opened_at <= episode.until
        if alert.resolved_at is None or alert.resolved_at >= (until if alert.measured else episode.opened_at)
    ]
