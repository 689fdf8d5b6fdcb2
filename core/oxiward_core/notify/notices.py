"""What is said: a webhook's body, and the same in words for people."""

from datetime import date
from typing import Any, Literal
from zoneinfo import ZoneInfo

import msgspec

from oxiward_core.base.rounding import LOWEST_SPO2, in_alert
from oxiward_core.base.time_units import rfc3339, to_datetime
from oxiward_core.rules.alert import TITLES, Alert, Event, Kind

TEST = "webhook.test"
CHECK_DUE, MESSAGE, HOME_LINK, STAFF_LINK = "check.due", "message.sent", "link.home", "link.staff"
NAMED = 5
# Chat services make links and mentions of what stands in these brackets, and not all have an escape.
_NO_MARKUP = str.maketrans("<>[]", "()()")
_NEWS = {
    "alert.escalated": "worse",
    "alert.reminder": "still unanswered",
    "alert.acknowledged": "Acknowledged",
    "alert.snoozed": "Snoozed",
    "alert.resolved": "Resolved",
}
_ASKED = {
    "help": "help is asked for",
    "assigned": "assigned to you",
    "unreached": "assigned to someone who cannot be paged",
}
_MEASURED: dict[Kind, tuple[str, str]] = {
    "spo2_low": ("SpO2", "%"),
    "baseline_fall": ("SpO2", "%"),
    "pulse_high": ("Pulse", " a minute"),
    "pulse_low": ("Pulse", " a minute"),
    "news2": ("NEWS2", ""),
    "low_battery": ("Battery", "%"),
}
ENDINGS = ("alert.acknowledged", "alert.snoozed", "alert.resolved")
"""Events after which nobody needs to be paged."""


class Notice(msgspec.Struct, omit_defaults=True):
    """An event as it waits in the outbox. Names are added only as it leaves."""

    type: str
    at: int
    alert: Alert | None = None
    episodes: int | None = None
    others: list[Alert] = []
    """The same patient's other alerts that this message to a person tells of."""
    asked: str | None = None
    """Why a colleague has sent it: a key of `_ASKED`."""
    sought: bool = False
    """It is for the person who was named, or for the next step."""

    @classmethod
    def of(cls, event: Event, sought: bool = False) -> "Notice":
        nameless = msgspec.structs.replace(event.alert, detail="", acknowledged_by=None, assignee_name=None)
        type, asked = event.type, "help" if event.next_step or event.person_id else None
        if type == "alert.assigned":  # pagers know three types that page, and this is not one of them
            type, asked = "alert.escalated", "assigned" if sought else "unreached"
        return cls(type, event.at, nameless, event.episodes, [], asked, sought)

    @property
    def level(self) -> Literal["urgent", "warning", "info", "over"]:
        """How loudly it should arrive."""
        if self.type in ENDINGS:
            return "over"
        if self.asked:
            return "urgent"
        return self.alert.severity if self.alert else "info"

    def stored(self) -> str:
        return msgspec.json.encode(self).decode()


class Letter(msgspec.Struct):
    """Whom a link or a test is for, and the link. It is stored encrypted, and only until it is sent."""

    to: str
    link: str


class About(msgspec.Struct):
    """The patient, as far as the endpoint may know them."""

    ward: str | None = None
    timezone: str = "UTC"
    name: str | None = None
    birth_date: date | None = None
    service: str = "Oxiward"
    ward_phone: str = ""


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
    if notice.type == STAFF_LINK:
        lines = [f"Choose your password for {about.service} with this link. It works once."]
        return "Your Oxiward account", lines, site
    if alert is None:
        return "Test from Oxiward", ["Alerts will arrive here. This one needs no action."], site
    every = [alert, *notice.others]
    kinds = list(dict.fromkeys(TITLES[each.kind] for each in every))
    more = f" and {len(kinds) - NAMED} more" if len(kinds) > NAMED else ""
    # Pagers and text messages have no subscripts.
    what = ", ".join(kinds[:NAMED]).replace("₂", "2") + more
    news = _ASKED[notice.asked] if notice.asked else _NEWS.get(notice.type)
    if notice.type in ENDINGS:
        title = f"{news}: {what}"
    else:
        title = f"{alert.severity.capitalize()}: {what}" + (f", {news}" if news else "")
    who = about.name or f"Patient {alert.patient_id[:6]}"
    born = f"born {about.birth_date.isoformat()}" if about.birth_date else None
    opened = to_datetime(alert.opened_at).astimezone(ZoneInfo(about.timezone))
    lines = [
        ", ".join(filter(None, (who, born, about.ward))).translate(_NO_MARKUP),
        *(() if notice.type == "alert.resolved" else map(_measurement, every[:NAMED])),
        f"Began {opened:%d %b %Y %H:%M %Z}" + (" (reported late)" if alert.late else ""),
        "" if notice.episodes is None else f"Episodes in an imported file: {notice.episodes}",
    ]
    # The alert's page has the summary that whoever is asked for help needs.
    page = f"alerts/{alert.id}" if notice.asked else f"patients/{alert.patient_id}"
    return title, [line for line in lines if line], f"{site}/{page}"


def _measurement(alert: Alert) -> str:
    if alert.value is None or alert.kind not in _MEASURED:
        return ""
    paged = _amount(alert.kind, alert.value)
    shown = f"{_MEASURED[alert.kind][0]} {paged}"
    shown += "" if alert.limit is None else f" (limit {alert.limit:g})"
    # `value` stays as it last paged, however much worse the patient has become since.
    if alert.worst is not None and (worst := _amount(alert.kind, alert.worst)) != paged:
        shown += f", {'highest' if alert.worst > alert.value else 'lowest'} {worst}"
    return shown


def _amount(kind: Kind, value: float) -> str:
    whole, (name, unit) = in_alert(kind, value), _MEASURED[kind]
    return f"under {LOWEST_SPO2}%" if name == "SpO2" and whole < LOWEST_SPO2 else f"{whole}{unit}"
