"""An alert, and what can happen to one."""

from typing import Literal, Protocol

import msgspec

Severity = Literal["info", "warning", "urgent"]
Kind = Literal[
    "spo2_low",
    "pulse_high",
    "pulse_low",
    "no_data",
    "no_signal",
    "implausible",
    "missed_reading",
    "low_battery",
    "device_clock",
    "symptom",
    "news2",
    "baseline_fall",
    "review_due",
    "stuck_sensor",
    "unwatched",
    "call_back",
]
EventType = Literal[
    "alert.opened",
    "alert.escalated",
    "alert.reminder",
    "alert.acknowledged",
    "alert.snoozed",
    "alert.assigned",
    "alert.reopened",
    "alert.resolved",
]

RANK: dict[Severity, int] = {"info": 1, "warning": 2, "urgent": 3}
TITLES: dict[Kind, str] = {
    "spo2_low": "Low SpO₂",
    "pulse_high": "High pulse",
    "pulse_low": "Low pulse",
    "no_data": "No data",
    "no_signal": "No signal",
    "implausible": "Implausible readings",
    "missed_reading": "Missed reading",
    "low_battery": "Low battery",
    "device_clock": "Device clock wrong",
    "symptom": "Worrying symptom",
    "news2": "High NEWS2",
    "baseline_fall": "SpO₂ down from baseline",
    "review_due": "Review due",
    "stuck_sensor": "Sensor stuck",
    "unwatched": "Not monitored",
    "call_back": "Call-back due",
}


class Alert(msgspec.Struct, kw_only=True):
    id: str
    patient_id: str
    kind: Kind
    severity: Severity
    opened_at: int
    value: float | None = None
    limit: float | None = None
    worst: float | None = None
    detail: str = ""
    resolved_at: int | None = None
    late: bool = False
    source: int | None = None
    """The typed reading or import that is its only evidence, and takes the alert along if withdrawn."""
    acknowledged_at: int | None = None
    acknowledged_by: str | None = None
    snoozed_until: int | None = None
    answered_value: float | None = None
    """The vital when it was acknowledged or snoozed, from which getting worse is measured."""
    assignee_id: str | None = None
    assignee_name: str | None = None
    remind_at: int | None = None
    reminders: int = 0
    """How many went unanswered, which is how far up the chain of endpoints it has gone."""
    measured: bool = False
    """A device's values are among its evidence, so nothing typed at home can end it."""
    known_at: int | None = None
    """When it last brought news, or was answered."""
    old_until: int | None = None
    """While it rests on old readings alone, the time of the newest; 0 for a file's."""


class _Answerable(Protocol):
    severity: Severity
    acknowledged_at: int | None
    snoozed_until: int | None


class Event(msgspec.Struct):
    type: EventType
    alert: Alert
    """As it stood just after the event."""
    at: int
    by: str | None = None
    note: str = ""
    notify: bool = True
    episodes: int | None = None
    """Set when this one event stands for all the episodes found in an imported file."""
    person_id: str | None = None
    """The member of staff who is to be paged for it."""
    next_step: bool = False
    """Help is asked for, so the step of the chain after those already told hears of it at once."""


def is_unanswered(alert: _Answerable) -> bool:
    return alert.severity != "info" and alert.acknowledged_at is None and alert.snoozed_until is None


def worse_value(kind: Kind, one: float | None, other: float | None) -> float | None:
    if one is None or other is None:
        return other if one is None else one
    return max(one, other) if kind in ("pulse_high", "news2") else min(one, other)
