"""Brings a monitor back in line with the store, after the limits or the stored readings changed."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from sqlalchemy import Connection

from oxiward_core.alerts.alert import RANK, Kind
from oxiward_core.alerts.history import EpisodeSearch, PastEpisode
from oxiward_core.alerts.vitals import VITAL_KINDS, Finding, Vitals, judge_typed
from oxiward_core.monitors import storage
from oxiward_core.monitors.memory import Latest, Memory
from oxiward_core.monitors.monitor import Monitor
from oxiward_core.readings import store
from oxiward_core.readings.model import Reading, Readings
from oxiward_core.tables.alerts import alerts
from oxiward_core.times import HOUR, MINUTE, SECOND
from oxiward_core.work import Work

WITHDRAWN = "Withdrawn with its readings"

_Sourced = tuple[Finding, int | None]


def rejudge(conn: Connection, monitor: Monitor) -> None:
    """Run the rules again over each vital's newest readings, and open or end alerts by the outcome."""
    memory, book = monitor.memory, monitor.book
    if memory.plan.discharged:
        return
    after_spo2, on_spo2 = _judge_again(conn, monitor, memory.latest.spo2_at)
    after_pulse, on_pulse = _judge_again(conn, monitor, memory.latest.pulse_at)
    memory.vitals.spo2 = after_spo2.spo2
    memory.vitals.pulse_high, memory.vitals.pulse_low = after_pulse.pulse_high, after_pulse.pulse_low
    for kind in VITAL_KINDS:
        if outcome := (on_spo2 if kind == "spo2_low" else on_pulse).get(kind):
            finding, source = outcome
            alert = book.open.get(kind)
            if alert is None or finding.severity is None or RANK[finding.severity] > RANK[alert.severity]:
                book.apply(finding, source)
    monitor.drop_met_deadlines()


def adopt_import(
    work: Work, patient_id: str, source: int, search: EpisodeSearch, finished: Sequence[PastEpisode]
) -> int:
    """Show a hidden source, raise the episodes found in it, and send one summary. Returns their number."""
    unfinished = list(search.unfinished.values())
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        book, newest_before = monitor.book, monitor.memory.newest
        store.reveal(work.conn, source)
        _find_latest(work.conn, monitor)
        is_newest = monitor.memory.newest > newest_before and not monitor.memory.plan.discharged
        for episode in finished:
            book.record_past(episode, source)
        for episode in unfinished:
            if is_newest and episode.peak.kind in VITAL_KINDS:
                monitor.hold(episode.peak._replace(at=episode.opened_at), source)
                monitor.hold(episode.peak._replace(at=episode.until, value=episode.worst), source)
            else:
                book.record_past(episode, source)
        if is_newest:
            rejudge(work.conn, monitor)
        _summarise(monitor, len(finished) + len(unfinished))
    return len(finished) + len(unfinished)


def withdraw(work: Work, patient_id: str, source: int, *, forget_ended: bool) -> None:
    """Take back a source's readings, and the alerts that rest on them alone."""
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        store.remove(work.conn, source)
        ended = (
            (alerts.c.patient_id == patient_id)
            & (alerts.c.source == source)
            & alerts.c.resolved_at.is_not(None)
        )
        work.conn.execute(
            alerts.delete().where(ended)
            if forget_ended
            else alerts.update().where(ended).values(detail=WITHDRAWN)
        )
        _find_latest(work.conn, monitor)
        latest = monitor.memory.latest
        for alert in list(monitor.book.open.values()):
            value_left = latest.spo2 if alert.kind == "spo2_low" else latest.pulse
            if alert.source == source or (alert.kind in VITAL_KINDS and value_left is None):
                alert.detail = WITHDRAWN
                monitor.book.resolve(alert.kind, work.now, work.caller.name, WITHDRAWN)
        rejudge(work.conn, monitor)


def _judge_again(conn: Connection, monitor: Monitor, until: int) -> tuple[Vitals, dict[Kind, _Sourced]]:
    """The rules' state at `until`, and for each kind its end or its first finding at its worst since."""
    memory, limits = monitor.memory, monitor.memory.plan.limits
    span = (limits.recovery_seconds + max(limits.low_window_seconds, limits.pulse_seconds)) * SECOND + MINUTE
    start = max(memory.last_stay_ended + 1, until - span)
    rows = list(store.read(conn, monitor.book.patient_id, start, until)) if start <= until else []
    vitals = Vitals.restarted(monitor.book.open)
    outcome: dict[Kind, _Sourced] = {}
    for finding, source in _replay(memory, vitals, rows):
        held = outcome.get(finding.kind)
        if (
            not (held and held[0].severity and finding.severity)
            or RANK[finding.severity] > RANK[held[0].severity]
        ):
            outcome[finding.kind] = finding, source
    return vitals, outcome


def _replay(memory: Memory, vitals: Vitals, rows: Sequence[Reading]) -> Iterator[_Sourced]:
    limits, skew = memory.plan.limits, memory.link.skew if memory.link else 0
    for (origin, source), run in groupby(rows, lambda row: (row.origin, row.source)):
        if origin != "typed":
            for finding in vitals.take(Readings.of(list(run)), limits, skew):
                yield finding, source if origin == "import" else None
            continue
        for row in run:
            for finding in judge_typed(row.time, row.spo2, row.raw_pulse, limits):
                vitals.settle(finding)
                yield finding, source


def _find_latest(conn: Connection, monitor: Monitor) -> None:
    latest, newest = Latest(), 0
    pulse_alerts = any(kind in monitor.book.open for kind in ("pulse_high", "pulse_low"))
    for row in store.read_back(conn, monitor.book.patient_id):
        typed = row.origin == "typed"
        pulse = row.raw_pulse if typed else row.pulse
        if not newest and (typed or {row.spo2_status, row.pulse_status} - {"missing", "out_of_range"}):
            newest = row.time
        if latest.spo2 is None and row.spo2 is not None:
            latest.spo2, latest.spo2_at = row.spo2, row.time
        if latest.pulse is None and pulse is not None:
            latest.pulse, latest.pulse_at = pulse, row.time
        # Some devices send no pulse, and their whole record is not worth searching for one.
        far_enough = not (typed or pulse_alerts) and row.time < latest.spo2_at - HOUR
        if latest.spo2 is not None and (latest.pulse is not None or far_enough):
            break
    monitor.memory.latest, monitor.memory.newest = latest, newest


def _summarise(monitor: Monitor, episodes: int) -> None:
    """Keep one notification for all that ended, beside those for alerts that are or were open."""
    book = monitor.book
    past = [event for event in book.events if event.alert.id in book.past]
    for event in past:
        event.notify = False
    news = [event for event in book.events if event.type in ("alert.opened", "alert.escalated")]
    if news:
        summary = max(
            news,
            key=lambda event: (
                event.alert.kind == "spo2_low",
                RANK[event.alert.severity],
                event.notify,
                -(event.alert.worst or 0),
            ),
        )
        summary.notify, summary.episodes = True, episodes
