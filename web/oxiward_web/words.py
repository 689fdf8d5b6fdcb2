"""How values, times and states are put into words on every page."""

import math
import re
from collections.abc import Iterable
from datetime import date
from zoneinfo import ZoneInfo

from oxiward_core.base import rounding
from oxiward_core.base.folding import plain_digits
from oxiward_core.base.time_units import DAY, HOUR, MINUTE, SECOND, to_datetime
from oxiward_core.care.answering import AlertView
from oxiward_core.monitors.rejudging import WITHDRAWN
from oxiward_core.overview.ward_list import Status
from oxiward_core.rules import calls
from oxiward_core.rules.news2 import News2

NOTHING = "\N{EN DASH}"
_PHONE = re.compile(r"\+?\(?\d(?:(?:[\s().\u2010-\u2015-]{1,3}|/)?\d){2,14}")

STATUSES: dict[Status, str] = {
    "urgent": "Urgent",
    "warning": "Warning",
    "low": "Below limit",
    "stale": "Out of date",
    "waiting": "No reading",
    "paused": "Paused",
    "ok": "In range",
    "discharged": "Discharged",
}
OUTCOMES = calls.OUTCOMES
PROFILES = {"standard": "Standard", "chronic_lung": "Chronic lung disease", "nhs_home": "NHS home"}
REASONS = {
    "no_finger": "No finger",
    "moving": "Moving",
    "weak": "Weak signal",
    "saturated": "Too much light",
    "settling": "Settling",
    "no_sensor": "Sensor unplugged",
    "no_link": "Oximeter off or out of range",
    "no_bluetooth": "Bluetooth off",
    "not_live": "Test or stored data",
    "fault": "Oximeter fault",
    "stopped": "Reader closed",
}
EVENTS = {
    "alert.opened": "Opened",
    "alert.escalated": "Escalated",
    "alert.reminder": "Reminder",
    "alert.acknowledged": "Acknowledged",
    "alert.snoozed": "Snoozed",
    "alert.assigned": "Assigned",
    "alert.reopened": "Reopened",
    "alert.resolved": "Ended",
    "patient.contacted": "Call",
    "call_back.set": "Call-back set",
    "call_back.cancelled": "Call-back cancelled",
    "note.added": "Note",
    "observation.struck": "Observation struck out",
    "patient.changed": "Details changed",
}
CONSCIOUSNESS = {
    "alert": "Alert",
    "confused": "Newly confused",
    "voice": "Responds to voice",
    "pain": "Responds to pain",
    "unresponsive": "Unresponsive",
}
NEWS2_ROWS = {
    "resp": "breathing rate",
    "spo2": "SpO₂",
    "oxygen": "oxygen",
    "systolic": "blood pressure",
    "pulse": "pulse",
    "consciousness": "consciousness",
    "temperature": "temperature",
}


def whole(value: float | None) -> str:
    """Rounded down, so that it never crosses a limit upwards: 93.6 is 93."""
    return NOTHING if value is None else str(math.floor(value))


def spo2(value: float | None) -> str:
    return f"<{rounding.LOWEST_SPO2}" if value is not None and value < rounding.LOWEST_SPO2 else whole(value)


def nearest(value: float | None) -> str:
    return NOTHING if value is None else str(rounding.nearest(value))


def number(value: float | None, decimals: int = 1) -> str:
    return NOTHING if value is None else f"{round(value, decimals):g}"


def share(value: float | None) -> str:
    """Some is never shown as none, nor most as all."""
    if value is None:
        return NOTHING
    return "<1%" if 0 < value < 0.01 else ">99%" if 0.99 < value < 1 else f"{value:.0%}"


def duration(ms: int) -> str:
    """The same steps as `duration` in time.js, which keeps an age up to date."""
    for unit, name, below in ((SECOND, "s", MINUTE), (MINUTE, "min", 2 * HOUR), (HOUR, "h", 2 * DAY)):
        if ms < below:
            return f"{max(ms, 0) // unit} {name}"
    return f"{ms // DAY} d"


def soon(ms: int) -> str:
    return f"in {duration(ms + MINUTE - 1)}" if ms > 0 else "now"


def when(moment: int | None, zone: str, pattern: str = "%-d %b %H:%M") -> str:
    return NOTHING if moment is None else to_datetime(moment).astimezone(ZoneInfo(zone)).strftime(pattern)


def reason(code: str) -> str:
    return REASONS.get(code) or code.replace("_", " ").capitalize()


def news2(score: News2 | None) -> str:
    if score is None:
        return NOTHING
    return f"at least {score.total}" if score.missing else str(score.total)


def news2_missing(score: News2) -> str:
    return ", ".join(NEWS2_ROWS[row] for row in score.missing)


def age(born: date, now: int, zone: str) -> int:
    today = to_datetime(now).astimezone(ZoneInfo(zone))
    return today.year - born.year - ((today.month, today.day) < (born.month, born.day))


def dialled(phone: str) -> str:
    """The first number in the text, as a phone dials it. The 2 of "ext. 2" is no part of it."""
    found = _PHONE.search(plain_digits(phone).replace("(0)", ""))
    return re.sub(r"[^\d+]", "", found[0]) if found else ""


def headline(alert: AlertView) -> str:
    """A symptom is called by its name."""
    return alert.detail if alert.kind == "symptom" and alert.detail not in ("", WITHDRAWN) else alert.title


def headlines(alerts: Iterable[AlertView]) -> str:
    return ", ".join(map(headline, alerts))


def evidence(alert: AlertView) -> str:
    """What the alert found, in a few words."""
    if alert.kind == "spo2_low":
        found = f"lowest {spo2(alert.worst)}%, limit {number(alert.limit)}"
    elif alert.kind in ("pulse_high", "pulse_low") and alert.worst is not None:
        extreme = "highest" if alert.kind == "pulse_high" else "lowest"
        found = f"{extreme} {rounding.in_alert(alert.kind, alert.worst)}, limit {number(alert.limit)}"
    elif alert.kind == "low_battery":
        found = f"{whole(alert.worst)}%"
    else:
        found = ""
    return "; ".join(part for part in (found, alert.detail) if part)


def beside_headline(alert: AlertView) -> str:
    """The evidence, unless the headline has said it."""
    return evidence(alert) if headline(alert) == alert.title else ""


def event(type: str) -> str:
    return EVENTS.get(type) or type.replace(".", " ").replace("_", " ").capitalize()
