"""The life of one patient's alerts: opening, rising, being answered, reminding and ending."""

from collections.abc import Iterable, Mapping
from copy import copy
from typing import Literal, NamedTuple

from oxiward_core.base.ids import new_id
from oxiward_core.base.time_units import HOUR, MINUTE
from oxiward_core.rules.alert import RANK, Alert, Event, EventType, Kind, Severity, is_unanswered, worse_value
from oxiward_core.rules.episodes import PastEpisode
from oxiward_core.rules.vitals import Finding

LATE_AFTER = 5 * MINUTE
NEWS_AFTER = HOUR
FURTHER: dict[Kind, tuple[int, str]] = {
    "spo2_low": (4, "SpO₂ is lower still"),
    "pulse_high": (20, "A faster pulse"),
    "pulse_low": (5, "A slower pulse"),
}
BELOW_AT_ONCE = "Now below the at-once limit"

OF_A_CHECK: tuple[Kind, ...] = ("spo2_low", "pulse_high", "pulse_low", "symptom", "news2")


class Evidence(NamedTuple):
    """What a finding on SpO2 or pulse was made from."""

    kind: Literal["stream", "spot", "file", "staff", "home", "none"] = "none"
    source: int | None = None
    """The typed reading or import, which can be withdrawn."""
    at_once: float = 0
    """The patient's at-once limit."""


NO_EVIDENCE = Evidence()


class Waits(NamedTuple):
    """For how many minutes an open alert stays quiet, by severity."""

    unanswered: Mapping[Severity, int] = {}
    acknowledged: Mapping[Severity, int] = {}


class AlertTracker:
    """Changes alerts in memory, at one moment, and lists what has to be stored and told."""

    def __init__(self, patient_id: str, open_alerts: Iterable[Alert], waits: Waits, now: int) -> None:
        self.patient_id = patient_id
        self.open: dict[Kind, Alert] = {alert.kind: alert for alert in open_alerts}
        self.waits = waits
        self.now = now
        self.changed: dict[str, Alert] = {}
        self.past: set[str] = set()
        self.events: list[Event] = []

    @property
    def severity(self) -> Severity | None:
        """That of the most urgent open alert."""
        return max((alert.severity for alert in self.open.values()), key=RANK.__getitem__, default=None)

    def told_with(self, alert: Alert) -> list[Alert]:
        """The other unanswered alerts whose last news came from the same check, and so in the same page."""
        if alert.kind not in OF_A_CHECK or alert.resolved_at is not None or alert.acknowledged_at is not None:
            return []
        others = (each for each in self.open.values() if each is not alert and each.kind in OF_A_CHECK)
        return [each for each in others if is_unanswered(each) and each.known_at == alert.known_at]

    def apply(self, finding: Finding, evidence: Evidence = NO_EVIDENCE, *, again: bool = False) -> None:
        """`again` is for news that must be heard even if the open alert was answered."""
        if finding.severity is None:
            self.resolve(finding.kind, finding.at)
        elif alert := self.open.get(finding.kind):
            self._worsen(alert, finding, finding.severity, evidence, again)
        else:
            alert = self._new(new_id(), finding, finding.severity, finding.at, evidence.source)
            alert.measured, alert.old_until = _is_measured(evidence), self._old_until(finding, evidence)
            self.open[finding.kind] = alert
            self._await_answer(alert)
            self._tell("alert.opened", alert)

    def resolve(self, kind: Kind, at: int, by: str | None = None, note: str = "") -> None:
        if alert := self.open.pop(kind, None):
            alert.resolved_at = max(at, alert.opened_at)
            alert.remind_at = alert.snoozed_until = None
            self._tell("alert.resolved", alert, by, note)

    def record_past(self, episode: PastEpisode, source: int | None = None) -> None:
        """Keep an episode as already over, leaving the open alert alone."""
        alert = self._new(episode.id, episode.peak, episode.severity, episode.opened_at, source)
        alert.worst, alert.resolved_at = episode.worst, episode.until
        self.past.add(alert.id)
        self.changed[alert.id] = alert
        self.events += [Event("alert.opened", alert, self.now), Event("alert.resolved", alert, self.now)]

    def record_late(self, episode: PastEpisode, told: Iterable[Alert]) -> None:
        """An episode that late readings belong to. `told` are the alerts of its kind that it overlaps."""
        kind, told = episode.peak.kind, list(told)
        is_known = any(
            RANK[alert.severity] >= RANK[episode.severity]
            and not _is_further(kind, episode.worst, alert.worst)
            for alert in told
        )
        over = next((alert for alert in told if alert.resolved_at is not None), None)
        if over is None or over.resolved_at is None:
            if not is_known:
                self.record_past(episode)
            return
        self.changed[over.id] = over
        over.opened_at, over.resolved_at = (
            min(over.opened_at, episode.opened_at),
            max(over.resolved_at, episode.until),
        )
        over.worst = worse_value(kind, over.worst, episode.worst)
        if not is_known:
            over.severity = max(over.severity, episode.severity, key=RANK.__getitem__)
            over.value, over.limit = episode.worst, episode.peak.limit
            over.acknowledged_at = over.acknowledged_by = None
            self._tell("alert.escalated", over)
            self._tell("alert.resolved", over)

    def acknowledge(self, alert: Alert, by: str, note: str, value: float | None) -> None:
        if alert.acknowledged_at is not None and not note:
            return
        first = alert.acknowledged_at is None
        if first:
            alert.acknowledged_at, alert.acknowledged_by, alert.answered_value = self.now, by, value
            wait = self.waits.acknowledged.get(alert.severity) if alert.resolved_at is None else None
            alert.remind_at = None if wait is None else self.now + wait * MINUTE
            alert.snoozed_until, alert.known_at = None, self.now
        self._tell("alert.acknowledged", alert, by, note).notify = first

    def snooze(self, alert: Alert, until: int, by: str, note: str, value: float | None) -> None:
        alert.snoozed_until = alert.remind_at = until
        alert.known_at = self.now
        # Snoozing again must not move the mark down with a patient who is slowly getting worse.
        if worse_value(alert.kind, alert.answered_value, value) != value or alert.answered_value is None:
            alert.answered_value = value
        self._tell("alert.snoozed", alert, by, note)

    def assign(self, alert: Alert, person_id: str | None, name: str | None, by: str, *, page: bool) -> None:
        alert.assignee_id, alert.assignee_name = person_id, name
        event = self._tell("alert.assigned", alert, by, name or "nobody")
        event.notify, event.person_id = page, person_id if page else None

    def escalate(self, alert: Alert, by: str, note: str, person_id: str | None = None) -> None:
        """Help is asked for, so the alert waits for an answer again."""
        self._ask_again(alert)
        event = self._tell("alert.escalated", alert, by, note)
        event.person_id, event.next_step = person_id, True

    def reopen(self, alert: Alert, by: str, note: str) -> None:
        """Take back an acknowledgement or snooze. Reminders begin again."""
        self._ask_again(alert)
        self._tell("alert.reopened", alert, by, note).notify = False

    def call_back(self, *, retry: bool, urgent: bool) -> None:
        """A call-back is due. It has an alert of its own, since the one that it was about may be over."""
        for alert in self.open.values():
            if alert.acknowledged_at is not None and alert.severity != "info" and alert.kind != "call_back":
                self._ask_again(alert)
                self._tell("alert.reminder", alert, note="A call-back is due")
        severity: Severity = "urgent" if urgent or self.severity == "urgent" else "warning"
        detail = "The last call reached nobody" if retry else ""
        self.apply(Finding("call_back", self.now, severity, detail=detail), again=True)

    def leave_call_back(self) -> None:
        """One that will never fall due, since the stay is ending. Nobody is paged."""
        if "call_back" not in self.open:
            self.apply(
                Finding("call_back", self.now, "info", detail="Promised, and not made before discharge")
            )
            self.events[-1].notify = False

    def remind(self) -> None:
        for alert in self.open.values():
            if alert.remind_at is None or alert.remind_at > self.now:
                continue
            was_acknowledged = alert.acknowledged_at is not None
            self._ask_again(alert)
            alert.reminders += not was_acknowledged
            self._tell(
                "alert.reminder", alert, note="Acknowledged, and still open" if was_acknowledged else ""
            )

    def rewind(self, by: int) -> None:
        """The server's clock was set back by at least so much, which must not lengthen any wait."""
        for alert in self.open.values():
            alert.remind_at, alert.snoozed_until, alert.known_at = (
                time and time - by for time in (alert.remind_at, alert.snoozed_until, alert.known_at)
            )
            alert.opened_at = min(alert.opened_at, self.now)
            self.changed[alert.id] = alert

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
            known_at=self.now,
        )

    def _worsen(
        self, alert: Alert, finding: Finding, severity: Severity, evidence: Evidence, again: bool
    ) -> None:
        before = (alert.worst, alert.source, alert.measured, alert.old_until)
        news = self._news(alert, finding, evidence)
        alert.worst = worse_value(alert.kind, alert.worst, finding.value)
        alert.source = alert.source if alert.source == evidence.source else None
        alert.measured |= _is_measured(evidence)
        if alert.old_until is not None:
            was, until = alert.old_until, self._old_until(finding, evidence)
            alert.old_until = None if until is None else max(was, until)
            alert.late &= until is not None or finding.at - was <= LATE_AFTER
        if before != (alert.worst, alert.source, alert.measured, alert.old_until):
            self.changed[alert.id] = alert
        rose = RANK[severity] > RANK[alert.severity]
        if not (rose or news or again):
            return
        if rose:
            alert.severity, alert.limit = severity, finding.limit
        alert.value, alert.detail = finding.value, finding.detail
        # The reminder takes an unanswered alert up the chain, so a deeper fall must not put it off.
        due = alert.remind_at if news == BELOW_AT_ONCE and not rose and is_unanswered(alert) else None
        self._await_answer(alert)
        alert.remind_at = due or alert.remind_at
        self._tell("alert.escalated", alert, note="" if rose else news)

    def _news(self, alert: Alert, finding: Finding, evidence: Evidence) -> str:
        """What a finding tells that an answer to its open alert cannot have covered."""
        if finding.kind not in FURTHER or finding.value is None:
            return ""
        mark, is_answered = alert.answered_value, not is_unanswered(alert)
        if _is_further(finding.kind, finding.value, mark):
            return FURTHER[finding.kind][1]
        # With no answer too: the advice at home changes here, to calling the emergency number.
        told = alert.worst if mark is None else mark
        if finding.kind == "spo2_low" and told is not None and finding.value < evidence.at_once <= told:
            return BELOW_AT_ONCE
        if finding.is_return and is_answered:
            return "Back after some minutes in range"
        if evidence.kind in ("spot", "staff", "home") and finding.at - (alert.known_at or 0) >= NEWS_AFTER:
            return "A new reading, an hour or more later"
        if alert.old_until is not None and evidence.kind != "file":
            is_live = self.now - finding.at <= LATE_AFTER
            is_apart = finding.at - alert.old_until > LATE_AFTER
            if is_live + is_apart + is_answered >= 2:
                return "Now in new readings, where it had rested on old ones"
        return ""

    def _old_until(self, finding: Finding, evidence: Evidence) -> int | None:
        if evidence.kind == "file":
            return 0
        return finding.at if finding.kind in FURTHER and self.now - finding.at > LATE_AFTER else None

    def _await_answer(self, alert: Alert) -> None:
        alert.acknowledged_at = alert.acknowledged_by = alert.snoozed_until = alert.answered_value = None
        wait = self.waits.unanswered.get(alert.severity)
        alert.remind_at, alert.known_at = None if wait is None else self.now + wait * MINUTE, self.now

    def _ask_again(self, alert: Alert) -> None:
        """With no news, so getting worse is still measured from the last answer."""
        mark, known_at = alert.answered_value, alert.known_at
        self._await_answer(alert)
        alert.answered_value, alert.known_at = mark, known_at

    def _tell(self, type: EventType, alert: Alert, by: str | None = None, note: str = "") -> Event:
        self.changed[alert.id] = alert
        self.events.append(Event(type, copy(alert), self.now, by, note))
        return self.events[-1]


def _is_measured(evidence: Evidence) -> bool:
    return evidence.kind in ("stream", "spot", "file")


def _is_further(kind: Kind, value: float | None, mark: float | None) -> bool:
    if value is None or mark is None:
        return False
    return (value - mark if kind == "pulse_high" else mark - value) >= FURTHER[kind][0] - 1e-9
