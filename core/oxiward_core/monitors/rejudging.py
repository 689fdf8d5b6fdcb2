"""Brings a monitor back in line with the store, after the limits or the stored readings changed."""

from collections.abc import Sequence
from copy import copy
from itertools import groupby

from sqlalchemy import Connection, select

from oxiward_core.base.reading import VITALS, Readings, VitalName
from oxiward_core.base.time_units import HOUR, MAX_AHEAD
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.monitors import storage
from oxiward_core.readings import store
from oxiward_core.rules.alert import RANK, Alert
from oxiward_core.rules.alert_tracker import AlertTracker, Evidence
from oxiward_core.rules.episodes import EpisodeSearch, PastEpisode
from oxiward_core.rules.memory import Latest, Memory, Seen
from oxiward_core.rules.monitor import Monitor
from oxiward_core.rules.plausibility import value_of
from oxiward_core.rules.vitals import VITAL_OF, Finding, Vitals
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.observations import observations

WITHDRAWN = "Withdrawn with its readings"
_FEWEST_REPLAYED = 8  # readings: from a device that reports seldom, one or two would show no fall
_NEVER = Seen(0, 0)


def rejudge(conn: Connection, monitor: Monitor) -> None:
    """Run the rules again over each vital's newest readings, and open or end alerts by the outcome."""
    memory, tracker = monitor.memory, monitor.tracker
    if memory.plan.discharged:
        return
    for vital in VITALS:
        again = _replay(conn, monitor, vital)
        if vital == "spo2":
            memory.vitals.spo2 = again.memory.vitals.spo2
        else:
            memory.vitals.pulse_high = again.memory.vitals.pulse_high
            memory.vitals.pulse_low = again.memory.vitals.pulse_low
        for kind in (kind for kind, of in VITAL_OF.items() if of == vital):
            alert, due = tracker.open.get(kind), again.tracker.open.get(kind)
            if due is None:
                ends = [each.alert.resolved_at for each in again.tracker.events if each.alert.kind == kind]
                tracker.resolve(kind, (ends and ends[-1]) or tracker.now)
            elif alert is None or RANK[due.severity] > RANK[alert.severity]:
                is_file = due.old_until == 0
                evidence = Evidence("file" if is_file else "stream" if due.measured else "staff", due.source)
                tracker.apply(Finding(kind, due.opened_at, due.severity, due.value, due.limit), evidence)
    monitor.drop_met_deadlines()


def adopt_import(
    work: UnitOfWork, patient_id: str, source: int, search: EpisodeSearch, finished: Sequence[PastEpisode]
) -> int:
    """Show a hidden source, raise the episodes found in it, and send one summary. Returns their number."""
    unfinished = list(search.unfinished.values())
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        tracker, memory = monitor.tracker, monitor.memory
        before = {vital: memory.latest.at(vital) for vital in VITALS}
        store.reveal(work.conn, source)
        _find_latest(work.conn, monitor)
        newest = [
            vital
            for vital in VITALS
            if memory.latest.at(vital) > before[vital] and not memory.plan.discharged
        ]
        for episode in finished:
            tracker.record_past(episode, source)
        for episode in unfinished:
            if VITAL_OF.get(episode.peak.kind) in newest:
                evidence = Evidence("file", source, memory.plan.limits.spo2_at_once)
                monitor.hold(episode.peak._replace(at=episode.opened_at), evidence)
                monitor.hold(episode.peak._replace(at=episode.until, value=episode.worst), evidence)
            else:
                tracker.record_past(episode, source)
        if newest:
            rejudge(work.conn, monitor)
        _summarise(monitor, len(finished) + len(unfinished))
    return len(finished) + len(unfinished)


def withdraw(work: UnitOfWork, patient_id: str, source: int, *, forget_ended: bool) -> None:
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
        for alert in list(monitor.tracker.open.values()):
            vital = VITAL_OF.get(alert.kind)
            nothing_left = (
                vital
                and getattr(monitor.memory.latest, vital) is None
                and vital not in monitor.memory.measured
            )
            if alert.source == source or nothing_left:
                end_withdrawn(work, monitor, alert)
        rejudge(work.conn, monitor)


def end_withdrawn(work: UnitOfWork, monitor: Monitor, alert: Alert) -> None:
    alert.detail = WITHDRAWN
    monitor.tracker.resolve(alert.kind, work.now, work.caller.name, WITHDRAWN)


def _replay(conn: Connection, monitor: Monitor, vital: VitalName) -> Monitor:
    """A monitor that began with the alerts now open, and has seen the vital's newest readings."""
    memory, tracker = monitor.memory, monitor.tracker
    again = Monitor(
        Memory(memory.plan, memory.schedule_from, Vitals.restarted(tracker.open)),
        AlertTracker(tracker.patient_id, map(copy, tracker.open.values()), tracker.waits, tracker.now),
    )
    seen = memory.measured.get(vital)
    until = max(memory.latest.at(vital), seen.at + memory.latest.ahead if seen else 0)
    # What was typed at home ends no measured fall, so the readings before it count too.
    since = min(until, memory.vouched_at.get(vital) or until, (seen and seen.at) or until)
    if memory.typed_at.get(vital, 0) < until:
        since = until
    reach = max(memory.plan.limits.reach, _FEWEST_REPLAYED * memory.vitals.cadence.step)
    start = max(memory.last_stay_ended + 1, since - reach)
    rows = list(store.read(conn, tracker.patient_id, start, until)) if start <= until else []
    at_home, skew = _typed_at_home(conn, tracker.patient_id), memory.link.history.skew if memory.link else 0
    for (origin, source, spot), run in groupby(rows, lambda row: (row.origin, row.source, row.spot)):
        if origin != "typed" and not spot:
            again.take_stream(Readings.of(list(run)), skew, file=source if origin == "import" else None)
            continue
        for row in run:
            spo2, pulse = (value_of(row, each) for each in VITALS)
            if spot:
                again.take_single(row.time, spo2, pulse, "spot")
            else:
                again.take_single(row.time, spo2, pulse, "home" if source in at_home else "staff", source)
    return again


def _find_latest(conn: Connection, monitor: Monitor) -> None:
    """Take each vital's newest value from the store, and where it came from."""
    memory, tracker = monitor.memory, monitor.tracker
    latest, at_home = Latest(), _typed_at_home(conn, tracker.patient_id)
    pulse_alerts = any(kind in tracker.open for kind in ("pulse_high", "pulse_low"))
    wanted = set(VITALS)
    memory.typed_at, memory.vouched_at = {}, {}
    for row in store.read_back(conn, tracker.patient_id):
        if row.time > tracker.now + MAX_AHEAD:  # stored before the server's clock was set back
            continue
        is_streamed = row.origin == "device" and not row.spot
        for vital in sorted(wanted):
            if (value := value_of(row, vital)) is None:
                continue
            if getattr(latest, vital) is None:
                setattr(latest, vital, value)
                setattr(latest, f"{vital}_at", row.time)
                if not is_streamed:
                    memory.typed_at[vital] = min(row.time, tracker.now)
            if row.source in at_home:
                continue
            wanted.remove(vital)
            if is_streamed:
                memory.vouched_at[vital] = min(row.time, tracker.now)
            elif row.time >= max(
                each.at for each in (memory.unconfirmed or _NEVER, memory.measured.get(vital, _NEVER))
            ):
                monitor.vouch(vital, min(row.time, tracker.now))
        # Some devices send no pulse, and their whole record is not worth searching for one.
        far_enough = not (row.origin == "typed" or pulse_alerts) and row.time < latest.spo2_at - HOUR
        if not wanted or (wanted == {"pulse"} and far_enough):
            break
    is_same = (latest.spo2, latest.spo2_at) == (memory.latest.spo2, memory.latest.spo2_at)
    latest.ahead = memory.latest.ahead if is_same else max(0, latest.spo2_at - tracker.now)
    memory.latest = latest


def _typed_at_home(conn: Connection, patient_id: str) -> set[int]:
    at_home = observations.c.by_role.in_(("patient", "carer"))
    return set(
        conn.scalars(select(observations.c.source).where(observations.c.patient_id == patient_id, at_home))
    )


def _summarise(monitor: Monitor, episodes: int) -> None:
    """Keep one notification for all that ended, beside those for alerts that are or were open."""
    tracker = monitor.tracker
    past = [event for event in tracker.events if event.alert.id in tracker.past]
    for event in past:
        event.notify = False
    news = [event for event in tracker.events if event.type in ("alert.opened", "alert.escalated")]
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
