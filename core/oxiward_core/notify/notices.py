"""What is said: a webhook's body, and the same in words for people."""

from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from oxiward_core.base.rounding import LOWEST_SPO2, in_alert
from oxiward_core.base.time_units import rfc3339, to_datetime
from oxiward_core.rules.alert import TITLES, Alert

TEST = "webhook.test"
# Chat services make links and mentions of what stands in these brackets, and not all have an escape.
_NO_MARKUP = str.maketrans("<>[]", "()()")
_NEWS = {
    "alert.escalated": "worse",
    "alert.reminder": "still unanswered",
    "alert.acknowledged": "Acknowledged",
    "alert.snoozed": "Snoozed",
    "alert.resolved": "Resolved",
}
ENDINGS = ("alert.acknowledged", "alert.snoozed", "alert.resolved")
"""Events after which nobody needs to be paged."""


class Notice(msgspec.Struct, omit_defaults=True):
    """An event as it waits in the outbox. Names are added only as it leaves."""

    type: str
    at: int
    alert: Alert | None = None
    episodes: int | None = None

    @classmethod
    def of(cls, type: str, at: int, alert: Alert, episodes: int | None) -> "Notice":
        nameless = msgspec.structs.replace(alert, detail="", acknowledged_by=None, assignee_name=None)
        return cls(type, at, nameless, episodes)

    def stored(self) -> str:
        return msgspec.json.encode(self).decode()


class About(msgspec.Struct):
    """The patient, as far as the endpoint may know them."""

    ward: str | None = None
    timezone: str = "UTC"
    name: str | None = None
    birth_date: date | None = None


def webhook_body(notice: Notice, about: About, site: str) -> bytes:
    data: dict[str, Any] = {"url": site}
    if alert := notice.alert:
        data = {
            "id": alert.id,
            "patient_id": alert.patient_id,
            "kind": alert.kind,
            "severity": alert.severity,
            "value": alert.value,
            "limit": alert.limit,
            "opened_at": rfc3339(alert.opened_at),
            "late": alert.late,
            "url": f"{site}/patients/{alert.patient_id}",
        }
    if notice.episodes is not None:
        data["episodes"] = notice.episodes
    if about.name is not None:
        data |= {"patient_name": about.name, "birth_date": about.birth_date}
    return msgspec.json.encode({"type": notice.type, "timestamp": rfc3339(notice.at), "data": data})


def in_words(notice: Notice, about: About, site: str) -> tuple[str, list[str], str]:
    """A title that holds nothing a user typed, the lines of the message, and its link."""
    alert = notice.alert
    if alert is None:
        return "Test from Oxiward", ["Alerts will arrive here. This one needs no action."], site
    # Pagers and text messages have no subscripts.
    what, news = TITLES[alert.kind].replace("₂", "2"), _NEWS.get(notice.type)
    if notice.type in ENDINGS:
        title = f"{news}: {what}"
    else:
        title = f"{alert.severity.capitalize()}: {what}" + (f", {news}" if news else "")
    who = about.name or f"Patient {alert.patient_id[:6]}"
    born = f"born {about.birth_date.isoformat()}" if about.birth_date else None
    opened = to_datetime(alert.opened_at).astimezone(ZoneInfo(about.timezone))
    lines = [
        ", ".join(filter(None, (who, born, about.ward))).translate(_NO_MARKUP),
        "" if notice.type == "alert.resolved" else _measurement(alert),
        f"Began {opened:%d %b %Y %H:%M %Z}" + (" (reported late)" if alert.late else ""),
        "" if notice.episodes is None else f"Episodes in an imported file: {notice.episodes}",
    ]
    return title, [line for line in lines if line], f"{site}/patients/{alert.patient_id}"


def _measurement(alert: Alert) -> str:
    if alert.value is None:
        return ""
    whole = in_alert(alert.kind, alert.value)
    if alert.kind in ("spo2_low", "baseline_fall"):
        shown = f"SpO2 {whole}%" if whole >= LOWEST_SPO2 else f"SpO2 under {LOWEST_SPO2}%"
    elif alert.kind in ("pulse_high", "pulse_low"):
        shown = f"Pulse {whole} a minute"
    elif alert.kind == "news2":
        shown = f"NEWS2 {whole}"
    elif alert.kind == "low_battery":
        shown = f"Battery {whole}%"
    else:
        return ""
    return shown if alert.limit is None else f"{shown} (limit {alert.limit:g})"
