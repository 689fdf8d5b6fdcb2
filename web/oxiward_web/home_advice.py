"""What a patient's numbers mean and what to do now, in plain words. Reassurance has to be earned."""

from dataclasses import dataclass
from typing import Literal

from oxiward_core.base.time_units import HOUR
from oxiward_core.observations.records import Observation
from oxiward_core.overview.ward_list import PatientState
from oxiward_core.rules.alert import Kind
from oxiward_core.rules.memory import FRESH_FOR
from oxiward_web import words

Level = Literal["emergency", "urgent", "warning", "unknown", "ok"]
Offer = Literal["check", "oximeter", "resume"]

_ORDER: tuple[Level, ...] = ("emergency", "urgent", "warning", "unknown", "ok")
_HOUSEKEEPING: tuple[Kind, ...] = ("low_battery", "device_clock", "review_due")
_SILENCE: tuple[Kind, ...] = (
    "no_data",
    "no_signal",
    "implausible",
    "stuck_sensor",
    "missed_reading",
    "unwatched",
)

_CALL_EMERGENCY = "Call your emergency number now. Do not wait for the ward to call."
_CALL_NOW = "Call the ward now. If nobody answers straight away, call your emergency number."
_FEEL = "How {you} feel matters more than any number. If {you} feel worse, call the ward."
_FIXES = {
    "no_finger": "The oximeter finds no finger. Put it back on, with the fingertip all the way in.",
    "moving": "The hand is moving. Rest it on a table and keep it still.",
    "weak": "The signal is weak. Warm the hand, or try another finger.",
    "saturated": "Too much light is getting in. Move out of bright light, or cover the hand.",
    "settling": "The oximeter is measuring. Keep the hand still for a minute.",
    "no_sensor": "The sensor is unplugged. Push its plug back in.",
}


@dataclass(frozen=True)
class Voice:
    """A carer reads the same sentences about "them"."""

    you: str
    your: str
    sit: str


PATIENT = Voice("you", "your", "Sit upright")
CARER = Voice("they", "their", "Help them to sit upright")


@dataclass(frozen=True)
class Advice:
    level: Level
    headline: str
    steps: tuple[str, ...]
    offer: Offer | None = None

    @property
    def worrying(self) -> bool:
        return self.level in ("emergency", "urgent", "warning")


def advise(
    patient: PatientState, last_check: Observation | None, ready: bool, now: int, voice: Voice
) -> Advice:
    """The most pressing thing that is true. `ready` is whether the ward is receiving readings."""
    found = [
        *_oxygen(patient, now),
        *_alerts(patient),
        *_pulse(patient, last_check, now),
        *_silence(patient, ready, now),
    ]
    advice = min(found, key=lambda each: _ORDER.index(each.level), default=_in_range(patient))
    headline, *steps = (_spoken(text, voice) for text in (advice.headline, *advice.steps))
    return Advice(advice.level, headline, tuple(steps), advice.offer)


def seen_by_ward(patient: PatientState) -> bool | None:
    """Whether every open alert about the patient's health has been acknowledged. None if there is none."""
    alerts = [alert for alert in patient.alerts if alert.kind not in _HOUSEKEEPING]
    return all(alert.acknowledged_at for alert in alerts) if alerts else None


def is_fresh(patient: PatientState, now: int) -> bool:
    return patient.latest is not None and (patient.latest.fresh_until or 0) > now


def fix_for(patient: PatientState, now: int) -> str:
    """Why a paired oximeter gives no reading, and what mends it."""
    device = patient.device
    if device is None or device.last_frame_at is None or now - device.last_frame_at > FRESH_FOR:
        return "Check that the oximeter is switched on, charged and near the Wi-Fi."
    return _FIXES.get(device.reason or "", "Put the oximeter on a warm finger, and keep the hand still.")


def _spoken(text: str, voice: Voice) -> str:
    text = text.format(you=voice.you, your=voice.your, sit=voice.sit)
    return text[0].upper() + text[1:]


def _oxygen(patient: PatientState, now: int) -> list[Advice]:
    spo2, limits = patient.latest.spo2 if patient.latest else None, patient.limits
    if patient.unconfirmed_spo2 is not None:
        again = "{sit}, put the oximeter on a warm finger, and keep the hand still."
        return [Advice("warning", "{your} oxygen may be low", (again, _when_to_call(patient)), "check")]
    if spo2 is None or spo2 >= limits["spo2_warning"]:
        return []
    # A low value stands until a better one arrives, however old it is.
    subject = "{your} oxygen is" if is_fresh(patient, now) else "{your} last oxygen reading was"
    supply = ("Check that the oxygen is on and its tube is in place.",) if patient.on_oxygen else ()
    if spo2 < limits["spo2_at_once"]:
        return [Advice("emergency", f"{subject} very low", (_CALL_EMERGENCY, "{sit} meanwhile.", *supply))]
    if spo2 < limits["spo2_urgent"]:
        again = "{sit}, keep the hand still and measure again while you call."
        return [Advice("urgent", f"{subject} too low", (_CALL_NOW, again, *supply), "check")]
    steps = (
        "{sit} and rest for five minutes. Warm the hand, and measure again.",
        *supply,
        f"If it is still below {words.number(limits['spo2_warning'])}%, call the ward.",
        f"If it goes below {words.number(limits['spo2_urgent'])}%, or {{you}} feel worse, call at once.",
    )
    return [Advice("warning", f"{subject} low", steps, "check")]


def _alerts(patient: PatientState) -> list[Advice]:
    found = []
    for alert in patient.alerts:
        urgent = alert.severity == "urgent"
        if alert.kind in _HOUSEKEEPING or (alert.kind in _SILENCE and not urgent):
            continue
        if alert.kind == "symptom" and urgent:
            found.append(Advice("emergency", "{your} symptoms need help now", (_CALL_EMERGENCY,)))
        elif alert.kind == "spo2_low":
            steps = ("Rest, and keep measuring.", "Call the ward, unless they have spoken to you since.")
            found.append(Advice("warning", "{your} oxygen has been low", (*steps, _FEEL), "check"))
        else:
            headline = {
                "pulse_high": "{your} pulse has been too fast",
                "pulse_low": "{your} pulse has been too slow",
                "symptom": "{your} symptoms need the ward's advice",
                "baseline_fall": "{your} oxygen is lower than usual",
            }.get(alert.kind, "{your} readings need the ward's attention")
            call = _CALL_NOW if urgent else "Call the ward, unless they have spoken to you since."
            found.append(Advice("urgent" if urgent else "warning", headline, (call, "{sit} and rest.")))
    return found


def _pulse(patient: PatientState, last_check: Observation | None, now: int) -> list[Advice]:
    """Before it has lasted long enough to alert, and when a typed value was too extreme to be believed."""
    latest = patient.latest
    pulse, at = (latest.pulse, latest.pulse_time or 0) if latest else (None, 0)
    if last_check and last_check.pulse is not None and last_check.time >= at:
        pulse, at = last_check.pulse, last_check.time
    if pulse is None or patient.limits["pulse_low"] <= pulse <= patient.limits["pulse_high"]:
        return []
    tense = "pulse is" if now - at < HOUR else "last pulse was"
    speed = "fast" if pulse > patient.limits["pulse_high"] else "slow"
    steps = (
        "{sit} and rest for five minutes, then measure again.",
        f"If it is still {speed}, call the ward.",
    )
    return [Advice("warning", f"{{your}} {tense} {speed}", steps, "check")]


def _silence(patient: PatientState, ready: bool, now: int) -> list[Advice]:
    if not ready:
        steps = ("Go by the numbers on the oximeter itself.", _when_to_call(patient))
        return [Advice("unknown", "The ward is not receiving readings", steps)]
    if (patient.paused_until or 0) > now:
        until = words.when(patient.paused_until, patient.timezone, "%H:%M on %A")
        steps = (f"The ward expects no readings until {until}.", _FEEL)
        return [Advice("unknown", "Monitoring is paused", steps, "resume")]
    if is_fresh(patient, now) and not any(alert.kind in _SILENCE for alert in patient.alerts):
        return []
    if patient.device:
        steps = (fix_for(patient, now), "If that does not help, call the ward.")
        return [Advice("unknown", "The ward cannot see {your} oxygen now", steps, "oximeter")]
    if patient.monitoring == "spot_checks":
        steps = ("Measure {your} oxygen and pulse, and type in the numbers.", _FEEL)
        return [Advice("unknown", "It is time for a check", steps, "check")]
    steps = ("Until then, the ward cannot see {your} oxygen. It takes about five minutes.", _FEEL)
    return [Advice("unknown", "Connect {your} oximeter", steps, "oximeter")]


def _in_range(patient: PatientState) -> Advice:
    if patient.device:
        return Advice("ok", "{your} oxygen is in range", ("Keep the oximeter on.", _FEEL))
    return Advice("ok", "{your} last reading was in range", (_FEEL,))


def _when_to_call(patient: PatientState) -> str:
    limit = words.number(patient.limits["spo2_warning"])
    return f"If oxygen is below {limit}%, or {{you}} feel worse, call the ward."
