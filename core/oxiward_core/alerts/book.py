"""The life of one patient's alerts: opening, rising, being answered, reminding and ending."""

from collections.abc import Iterable, Mapping
from copy import copy

from oxiward_core.alerts.alert import RANK, Alert, Event, EventType, Kind, Severity, worse_value
from oxiward_core.alerts.history import PastEpisode
from oxiward_core.alerts.vitals import Finding
from oxiward_core.ids import new_id
from oxiward_core.times import MINUTE

LATE_AFTER = 5 * MINUTE
FURTHER_FALL = 4


class AlertBook:
    """Changes alerts in memory, at one moment, and lists what has to be stored and told."""

    def __init__(
        self, patient_id: str, open_alerts: Iterable[Alert], remind_after: Mapping[Severity, int], now: int
    ) -> None:
        self.patient_id = patient_id
        self.open: dict[Kind, Alert] = {alert.kind: alert for alert in open_alerts}
        self.remind_after = remind_after
        self.now = now
        self.changed: dict[str, Alert] = {}
        self.past: dict[str, Alert] = {}
        self.events: list[Event] = []

    def apply(self, finding: Finding, source: int | None = None, *, again: bool = False) -> None:
        """`again` is for news that must be heard even if the open alert was answered."""
        if finding.severity is None:
            self.resolve(finding.kind, finding.at)
        elif alert := self.open.get(finding.kind):
            self._worsen(alert, finding, finding.severity, source, again)
        else:
            alert = self.open[finding.kind] = self._new(
                new_id(), finding, finding.severity, finding.at, source
            )
            self._await_answer(alert)
            self._tell("alert.opened", alert)

    def resolve(self, kind: Kind, at: int, by: str | None = None, note: str = "") -> None:
        if alert := self.open.pop(kind, None):
            alert.resolved_at = max(at, alert.opened_at)
            alert.remind_at = alert.snoozed_until = None
            self._tell("alert.resolved", alert, by, note)

    def record_past(self, episode: PastEpisode, source: int | None = None) -> None:
        """Keep an episode as already over, leaving the open alert alone. Call again as it grows."""
        alert = self._new(episode.id, episode.peak, episode.severity, episode.opened_at, source)
        alert.worst, alert.resolved_at = episode.worst, episode.until
        self.past[alert.id] = alert
        news: tuple[EventType, ...] = ()
        if episode.reported is None:
            news = ("alert.opened", "alert.resolved")
        elif episode.reported != episode.severity:
            news = ("alert.escalated", "alert.resolved")
        self.events.extend(Event(type, alert, self.now) for type in news)
        episode.reported = episode.severity

    def already_tells_of(self, episode: PastEpisode) -> bool:
        """Whether it lies inside the open alert and is no worse: a late frame of the same fall."""
        alert = self.open.get(episode.peak.kind)
        if alert is None or alert.source is not None or episode.reported is not None:
            return False
        worst = worse_value(alert.kind, alert.worst, episode.worst)
        return (
            alert.opened_at <= episode.opened_at
            and RANK[alert.severity] >= RANK[episode.severity]
            and abs((worst or 0) - (alert.worst or 0)) < FURTHER_FALL
        )

    def acknowledge(self, alert: Alert, by: str, note: str, spo2: float | None) -> None:
        if alert.acknowledged_at is not None and not note:
            return
        first = alert.acknowledged_at is None
        if first:
            alert.acknowledged_at, alert.acknowledged_by, alert.answered_value = self.now, by, spo2
            alert.remind_at = alert.snoozed_until = None
        self._tell("alert.acknowledged", alert, by, note).notify = first

    def snooze(self, alert: Alert, until: int, by: str, note: str, spo2: float | None) -> None:
        alert.snoozed_until = alert.remind_at = until
        # Snoozing again must not move the mark down with a patient who is slowly getting worse.
        if alert.answered_value is None:
            alert.answered_value = spo2
        self._tell("alert.snoozed", alert, by, note)

    def assign(self, alert: Alert, person_id: str | None, name: str | None, by: str) -> None:
        alert.assignee_id, alert.assignee_name = person_id, name
        self._tell("alert.assigned", alert, by, name or "nobody").notify = False

    def remind(self) -> None:
        for alert in self.open.values():
            if alert.remind_at is None or alert.remind_at > self.now:
                continue
            alert.remind_at = alert.snoozed_until = None
            self.changed[alert.id] = alert
            if alert.acknowledged_at is None:
                alert.reminders += 1
                self._await_answer(alert)
                self._tell("alert.reminder", alert)

    def _new(self, id: str, finding: Finding, severity: Severity, at: int, source: int | None) -> Alert:
        return Alert(
            id=id,
            patient_id=self.patient_id,
            kind=finding.kind,
            severity=severity,
            opened_at=at,
            value=finding.value,
            limit=finding.limit,
            worst=finding.value,
            detail=finding.detail,
            late=self.now - at > LATE_AFTER,
            source=source,
        )

    def _worsen(
        self, alert: Alert, finding: Finding, severity: Severity, source: int | None, again: bool
    ) -> None:
        worst = worse_value(alert.kind, alert.worst, finding.value)
        if worst != alert.worst or alert.source not in (None, source):
            alert.worst, alert.source = worst, source if alert.source == source else None
            self.changed[alert.id] = alert
        rose = RANK[severity] > RANK[alert.severity]
        fell_further = (
            alert.answered_value is not None
            and finding.value is not None
            and finding.value <= alert.answered_value - FURTHER_FALL
        )
        if not (rose or fell_further or again):
            return
        if rose:
            alert.severity, alert.limit = severity, finding.limit
        alert.value, alert.detail = finding.value, finding.detail
        self._await_answer(alert)
        self._tell("alert.escalated", alert, note="" if rose or again else "A further fall")

    def _await_answer(self, alert: Alert) -> None:
        alert.acknowledged_at = alert.acknowledged_by = alert.snoozed_until = alert.answered_value = None
        wait = self.remind_after.get(alert.severity)
        alert.remind_at = None if wait is None else self.now + wait

    def _tell(self, type: EventType, alert: Alert, by: str | None = None, note: str = "") -> Event:
        self.changed[alert.id] = alert
        self.events.append(Event(type, copy(alert), self.now, by, note))
        return self.events[-1]
