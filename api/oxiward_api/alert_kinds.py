"""What each kind of alert means, for the API's description and the manual."""

from typing import NamedTuple, get_args

from oxiward_core.observations.records import HIGH_FEVER
from oxiward_core.rules.alert import TITLES, Kind
from oxiward_core.rules.device_status import CHARGED, LOW_BATTERY


class _Meaning(NamedTuple):
    severity: str
    opens: str
    ends: str


_CLOSED = "A clinician closes it."
_PULSE_IS_BACK = "The pulse has been within the limits for `recovery_seconds`, or a good check ends it."
_SILENCE = "Warning; urgent if the last SpO₂ was low"
_MEANINGS: dict[Kind, _Meaning] = {
    "spo2_low": _Meaning(
        "Warning or urgent, by the limit that was crossed",
        "SpO₂ stays below a limit for `low_seconds`, or is below it for `low_total_seconds` of the last "
        "`low_window_seconds`. One value below `spo2_at_once` is enough, and so is one check below a limit. "
        "An SpO₂ of 20 to 39 is normally rejected, but counts if it holds for a minute beside a pulse.",
        "SpO₂ has been measured at or above `spo2_warning` for `recovery_seconds`, or a good check ends it.",
    ),
    "pulse_high": _Meaning(
        "Urgent", "The pulse is above `pulse_high` for `pulse_seconds`, or in one check.", _PULSE_IS_BACK
    ),
    "pulse_low": _Meaning(
        "Urgent",
        "The pulse is below `pulse_low` for `pulse_seconds`, or in one check. "
        "A pulse of 25 to 39 is normally rejected, but counts if it holds for a minute beside an SpO₂.",
        _PULSE_IS_BACK,
    ),
    "no_data": _Meaning(
        _SILENCE,
        "The device has stopped sending, and `silence_seconds` have passed since its last SpO₂ or since "
        "pairing. After a low SpO₂, the wait is `silence_when_low_seconds`.",
        "The device is heard again.",
    ),
    "no_signal": _Meaning(
        _SILENCE,
        "The device is sending, but has had no usable SpO₂ for as long, as when it is off the finger.",
        "A recent SpO₂ is accepted.",
    ),
    "implausible": _Meaning(
        "Warning",
        "SpO₂ or pulse is rejected for `implausible_seconds`, while the other is accepted.",
        "It is accepted again.",
    ),
    "missed_reading": _Meaning(
        "Warning",
        "A spot check is overdue by `missed_reading_seconds`. One taken up to 2 hours early counts.",
        "An SpO₂ arrives.",
    ),
    "low_battery": _Meaning(
        "Information", f"The battery is under {LOW_BATTERY}%.", f"It is at {CHARGED}% or more."
    ),
    "device_clock": _Meaning(
        "Information",
        "The time that the device gave to its readings was wrong, and they were moved from it.",
        "Live readings arrive with a right time.",
    ),
    "symptom": _Meaning(
        "Warning or urgent, by the symptom",
        f"A check names a worrying symptom, or a temperature above {HIGH_FEVER:g} °C, whatever its SpO₂.",
        _CLOSED,
    ),
    "news2": _Meaning(
        "Urgent",
        "In one set of observations, breathing, blood pressure, temperature or consciousness scores 3, or "
        "helps to bring the NEWS2 total to 5.",
        _CLOSED,
    ),
    "baseline_fall": _Meaning(
        "Warning",
        "The day's median SpO₂ is 3 points under the patient's own baseline.",
        "SpO₂ is back, or a clinician closes it.",
    ),
    "review_due": _Meaning(
        "Information",
        "It is day 14 of the stay, or the day that was set at the last review.",
        "The review is recorded.",
    ),
    "stuck_sensor": _Meaning(
        "Warning", "SpO₂ and pulse are both exactly unchanged for `stuck_seconds`.", "Either of them changes."
    ),
    "unwatched": _Meaning(
        "Warning",
        "The patient has had neither a device nor scheduled spot checks for `unwatched_seconds`.",
        "They are given one or the other.",
    ),
    "call_back": _Meaning(
        "Warning; urgent if an urgent alert is open, or was when the call-back was set",
        "The time has come at which someone meant to ring the patient again.",
        "A call is recorded, or a clinician closes it.",
    ),
}


def table() -> str:
    """In Markdown. A name that is set as code in a sentence is one of the patient's limits."""
    rows = (f"| `{kind}` | {TITLES[kind]} | {' | '.join(_MEANINGS[kind])} |" for kind in get_args(Kind))
    return "\n".join(["| Kind | Title | Severity | It opens when | It ends when |", "|---" * 5 + "|", *rows])
