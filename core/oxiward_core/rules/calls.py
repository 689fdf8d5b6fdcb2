"""What came of a call, and when the patient is to be rung again."""

import re
from datetime import timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from oxiward_core.base.time_units import MINUTE, from_datetime, to_datetime
from oxiward_core.rules.alert import Severity

Outcome = Literal["spoke", "no_answer", "left_message", "ambulance_called", "admitted_to_hospital"]

OUTCOMES: dict[Outcome, str] = {
    "spoke": "Spoke",
    "no_answer": "No answer",
    "left_message": "Left a message",
    "ambulance_called": "Ambulance called",
    "admitted_to_hospital": "Admitted to hospital",
}
UNREACHED: tuple[Outcome, ...] = ("no_answer", "left_message")
ESCALATE_AFTER = 2  # calls in a row that reached nobody
LONGEST_MINUTES = 14 * 24 * 60

_UNREACHED = re.compile(
    r"\b(no (answer|reply|response)|(not|n.t) (answer|pick|respond)\w*"
    r"|\w+n.t (answer|pick|reach|get through)\w*"
    r"|nobody (answer|pick)\w*|unanswered|unreachable|(unable to|could not) (reach|contact|get through)"
    r"|voice ?mail|answer ?phone|left (a )?(message|msg)|(line|phone) (was |is )?(busy|engaged|off))\b"
)
_VERBS = "try|call|ring|phone|check|review|chase|follow|again|back|repeat"
_AGAIN = rf"\b(?:re-?)?(?:{_VERBS})(?!ed)[^.;\n]{{0,40}}?"
_COUNTS = {"a": 1, "an": 1, "one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "ten": 10, "fifteen": 15}
_COUNTS |= {"twenty": 20, "thirty": 30}
_IN = re.compile(
    rf"(?:{_AGAIN}\b(?:in|after|within)|\b(?:retry|re-?check|call ?back|again):?)\s*(?:about |~)?"
    rf"(?P<half>half )?(?P<count>\d{{1,4}}(?:[.,]\d+)?|(?:{'|'.join(_COUNTS)})\b)(?: ?(?:-|to) ?\d+)?\s*"
    r"(?:(?P<days>days?)|(?P<hours>h(?:ou)?rs?|h)|min(?:ute)?s?|m|(?=[.,;]|$))(?![a-z])"
)
_AT = re.compile(
    r"\b(?:retry|re-?check|again|back|will \w+)[^.;\n]{0,20}?\b(?:at|by) "
    r"(?P<hour>[01]?\d|2[0-3])(?:[:.](?P<minute>[0-5]\d)|(?= ?[ap]m))(?: ?(?P<half>[ap])m)?\b"
)


def retry_minutes(severity: Severity | None) -> int:
    """After a call that reached nobody, by the patient's most urgent open alert."""
    return 15 if severity == "urgent" else 60


def says_unreached(note: str) -> bool:
    return _UNREACHED.search(note.casefold()) is not None


def minutes_in(note: str, now: int, zone: str) -> int | None:
    """How soon an English note, such as "Retry in 15 min", promises another call. The soonest, if several."""
    text = note.casefold()
    found = [*map(_length, _IN.finditer(text)), *(_until(at, now, zone) for at in _AT.finditer(text))]
    return min(max(round(min(found)), 1), LONGEST_MINUTES) if found else None


def _length(found: re.Match[str]) -> float:
    count = _COUNTS.get(found["count"]) or float(found["count"].replace(",", "."))
    return count * (1440 if found["days"] else 60 if found["hours"] else 1) / (2 if found["half"] else 1)


def _until(found: re.Match[str], now: int, zone: str) -> float:
    hour, local = int(found["hour"]), to_datetime(now).astimezone(ZoneInfo(zone))
    # With no "am" or "pm", 2:30 is whichever comes first.
    hours = {"a": [hour % 12], "p": [hour % 12 + 12]}.get(found["half"], [hour, hour % 12 + 12 * (hour > 0)])
    times = (
        from_datetime(local.replace(hour=each, minute=int(found["minute"] or 0), second=0) + timedelta(days))
        for each in hours
        for days in (0, 1)
    )
    return min(time - now for time in times if time >= now) / MINUTE
