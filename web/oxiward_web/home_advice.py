"""What a patient's numbers mean and what to do now, in plain words. Reassurance has to be earned."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from oxiward_core import languages
from oxiward_core.base.time_units import HOUR
from oxiward_core.care.patients import Patient
from oxiward_core.languages import N_, _
from oxiward_core.observations.records import GOOD_FOR, Observation
from oxiward_core.overview.ward_list import PatientState
from oxiward_core.rules.alert import RANK, Kind
from oxiward_core.rules.memory import FRESH_FOR
from oxiward_web import home_advice_table as table
from oxiward_web import words
from oxiward_web.home_advice_table import FEEL, SIT, Level, Measure, Offer, Row, Sentence

_HOUSEKEEPING: tuple[Kind, ...] = ("low_battery", "device_clock", "review_due", "call_back")
_SILENCE: tuple[Kind, ...] = (
    "no_data",
    "no_signal",
    "implausible",
    "stuck_sensor",
    "missed_reading",
    "unwatched",
)
FIXES = {
    "no_finger": N_("The oximeter finds no finger. Put it back on, with the fingertip all the way in."),
    "moving": N_("The hand is moving. Rest it on a table and keep it still."),
    "weak": N_("The signal is weak. Warm the hand, or try another finger."),
    "saturated": N_("Too much light is getting in. Move out of bright light, or cover the hand."),
    "settling": N_("The oximeter is measuring. Keep the hand still for a minute."),
    "no_sensor": N_("The sensor is unplugged. Push its plug back in."),
    "no_link": N_(
        "The oximeter is off or too far away. Switch it on, put it on a finger, "
        "and keep it near the phone or box that reads it."
    ),
    "no_bluetooth": N_("Bluetooth is off. Switch it on."),
    "not_live": N_("The oximeter is showing test or stored numbers. Switch it off and on again."),
    "fault": N_("The oximeter reports a fault. Switch it off and on again, and change its batteries."),
    "stopped": N_("The oximeter is no longer being read. Open the Oximeter page and connect it again."),
}
_FIXES_BY_READER = {
    "phone": N_(
        "The phone has stopped sending. Check its internet, open the Oximeter page, "
        "connect the oximeter, and leave that page on the screen."
    ),
    "computer": N_("Check that the computer that reads the oximeter is on and has internet."),
}
_KEEP_STILL = N_("Put the oximeter on a warm finger, and keep the hand still.")
_WHEN_TO_CALL = (
    table.IF_EMERGENCY,
    Sentence(
        N_("Otherwise, call the ward if it is below %(warning)s%% or you feel worse."),
        N_("Otherwise, call the ward if it is below %(warning)s%% or they feel worse."),
    ),
)


@dataclass(frozen=True)
class Advice:
    level: Level
    headline: str
    steps: tuple[str, ...]
    offer: Offer | None = None
    on_typed_spo2: bool = False
    """It rests on a typed SpO2 and nothing else is wrong, so a newer one takes its place."""

    @property
    def worrying(self) -> bool:
        return self.level in ("emergency", "urgent", "warning")


class Adviser:
    """Words advice for one patient or their carer, in the language that is being spoken."""

    def __init__(self, patient: Patient, emergency_number: str, carer: bool = False) -> None:
        self.rows, self._carer = table.rows_for(patient), carer
        self._values = {
            "number": emergency_number,
            "warning": words.number(patient.limits["spo2_warning"], 3),
            "urgent": words.number(patient.limits["spo2_urgent"], 3),
            "emergency": words.number(table.emergency_limit(self.rows), 3),
        }

    def say(self, sentence: Sentence | str, **values: str) -> str:
        usual, for_carer, with_number = Sentence(sentence) if isinstance(sentence, str) else sentence
        chosen = (self._values["number"] and with_number) or (self._carer and for_carer) or usual
        return _(chosen, **self._values, **values)

    def advice(
        self,
        level: Level,
        headline: Sentence | str,
        *steps: Sentence | str,
        offer: Offer | None = None,
        **values: str,
    ) -> Advice:
        return Advice(level, self.say(headline), tuple(self.say(step, **values) for step in steps), offer)

    def of_row(self, row: Row, fresh: bool = True) -> Advice:
        headline = row.headline if fresh else row.earlier or row.headline
        return self.advice(row.level, headline, *row.steps, offer=row.offer)

    def out_of_date(self) -> Advice:
        """What a page puts in the place of good news that it can no longer vouch for."""
        return self.by_the_oximeter(N_("These numbers are out of date"))

    def by_the_oximeter(self, headline: str) -> Advice:
        return self.advice(
            "unknown", headline, N_("Go by the numbers on the oximeter itself."), *_WHEN_TO_CALL
        )


def advise(
    adviser: Adviser, patient: PatientState, last_check: Observation | None, ready: bool, now: int
) -> Advice:
    """The most pressing thing that is true. `ready` is whether the ward is receiving readings."""
    # A low value stands until a better one arrives, however old it is, and whoever has acknowledged it.
    row = table.first_that_holds(adviser.rows, _measures(patient, last_check, now))
    pulse = list(_pulse(adviser, patient, last_check, now))
    found = [
        *([adviser.of_row(row, is_fresh(patient, now))] if row and row.level != "ok" else []),
        *_alerts(adviser, patient),
        *pulse,
        *_silence(adviser, patient, ready, now),
    ]
    advice = min(found, key=lambda each: table.LEVELS.index(each.level), default=_in_range(adviser, patient))
    others = {alert.kind for alert in patient.alerts} - {"spo2_low", "missed_reading", *_HOUSEKEEPING}
    return replace(advice, on_typed_spo2=not (patient.device or others or pulse))


def seen_by_ward(patient: PatientState) -> bool | None:
    """Whether every open alert about the patient's health has been acknowledged. None if there is none."""
    alerts = [alert for alert in patient.alerts if alert.kind not in _HOUSEKEEPING]
    return all(alert.acknowledged_at for alert in alerts) if alerts else None


def is_fresh(patient: PatientState, now: int) -> bool:
    return patient.latest is not None and (patient.latest.fresh_until or 0) > now


def wears_oximeter(patient: PatientState) -> bool:
    """As against putting one on for each check."""
    return patient.device is not None and not (patient.device.spot and patient.monitoring == "spot_checks")


def fix_for(patient: PatientState, now: int) -> str:
    """Why a paired oximeter gives no reading, and what mends it."""
    return _(_fix(patient, now))


def _fix(patient: PatientState, now: int) -> str:
    device = patient.device
    if device and device.last_frame_at is not None and now - device.last_frame_at <= FRESH_FOR:
        return FIXES.get(device.reason or "", _KEEP_STILL)
    by_reader = _FIXES_BY_READER.get(device.reader or "") if device else None
    return by_reader or N_("Check that the oximeter is switched on, charged and near the Wi-Fi.")


def _measures(patient: PatientState, last_check: Observation | None, now: int) -> dict[Measure, float | None]:
    """A pulse or a symptom counts for as long as its alert is open."""
    found: dict[Measure, float | None] = {"spo2": patient.latest.spo2 if patient.latest else None}
    if last_check and last_check.temperature is not None and now - last_check.time < GOOD_FOR:
        found["temperature"] = round(last_check.temperature, 1)
    for alert in patient.alerts:
        if alert.kind == "symptom":
            found["symptom"] = RANK[alert.severity]
        elif alert.kind in ("pulse_high", "pulse_low"):
            found["pulse"] = alert.worst
    return found


def _alerts(adviser: Adviser, patient: PatientState) -> Iterator[Advice]:
    if patient.unconfirmed_spo2 is not None:
        headline = Sentence(N_("Your oxygen may be low"), N_("Their oxygen may be low"))
        yield adviser.advice("warning", headline, SIT, _KEEP_STILL, *_WHEN_TO_CALL, offer="check")
    for alert in patient.alerts:
        urgent = alert.severity == "urgent"
        if alert.kind in _HOUSEKEEPING or (alert.kind in _SILENCE and not urgent):
            continue
        if alert.kind == "spo2_low":
            headline = Sentence(N_("Your oxygen has been low"), N_("Their oxygen has been low"))
            steps = (N_("Rest, and keep measuring."), table.CALL_UNLESS_SPOKEN, FEEL)
            yield adviser.advice("warning", headline, *steps, offer="check")
            continue
        headline = table.NEEDS_THE_WARD
        if alert.kind == "baseline_fall":
            headline = Sentence(N_("Your oxygen is lower than usual"), N_("Their oxygen is lower than usual"))
        call = table.CALL_WARD_NOW if urgent else table.CALL_UNLESS_SPOKEN
        yield adviser.advice("urgent" if urgent else "warning", headline, call, SIT)


def _pulse(
    adviser: Adviser, patient: PatientState, last_check: Observation | None, now: int
) -> Iterator[Advice]:
    """Before it has lasted long enough to alert, and when a typed value was too extreme to be believed."""
    latest = patient.latest
    pulse, at = (latest.pulse, latest.pulse_time or 0) if latest else (None, 0)
    if last_check and last_check.pulse is not None and last_check.time >= at:
        pulse, at = last_check.pulse, last_check.time
    if pulse is None or patient.limits["pulse_low"] <= pulse <= patient.limits["pulse_high"]:
        return
    if pulse > patient.limits["pulse_high"]:
        present = Sentence(N_("Your pulse is fast"), N_("Their pulse is fast"))
        past = N_("The last pulse was fast")
    else:
        present = Sentence(N_("Your pulse is slow"), N_("Their pulse is slow"))
        past = N_("The last pulse was slow")
    steps = (table.REST_AND_MEASURE, N_("If it stays so, call the ward."))
    yield adviser.advice("warning", present if now - at < HOUR else past, *steps, offer="check")


def _silence(adviser: Adviser, patient: PatientState, ready: bool, now: int) -> Iterator[Advice]:
    if not ready:
        yield adviser.by_the_oximeter(N_("The ward is not receiving readings"))
    elif patient.paused_until and patient.paused_until > now:
        until = languages.moment(patient.paused_until, patient.timezone, "EEEEHm")
        steps = (N_("The ward expects no readings until %(time)s."), FEEL)
        yield adviser.advice("unknown", N_("Monitoring is paused"), *steps, offer="resume", time=until)
    elif is_fresh(patient, now) and not _has_stopped(patient):
        return
    elif wears_oximeter(patient):
        headline = Sentence(
            N_("The ward cannot see your oxygen now"), N_("The ward cannot see their oxygen now")
        )
        steps = (_fix(patient, now), Sentence(N_("If that does not help, call the ward.")))
        yield adviser.advice("unknown", headline, *steps, offer="oximeter")
    elif patient.monitoring == "spot_checks":
        steps = (N_("Measure oxygen and pulse, and send the numbers."), FEEL)
        yield adviser.advice("unknown", N_("It is time for a check"), *steps, offer="check")
    else:
        headline = Sentence(N_("Connect your oximeter"), N_("Connect their oximeter"))
        steps = (N_("Until then, the ward gets no readings. It takes about five minutes."), FEEL)
        yield adviser.advice("unknown", headline, *steps, offer="oximeter")


def _has_stopped(patient: PatientState) -> bool:
    """Leaving the page that reads a Bluetooth oximeter stops it, while its last value is still fresh."""
    was_left = patient.device is not None and patient.device.reason == "stopped" and wears_oximeter(patient)
    return was_left or any(alert.kind in _SILENCE for alert in patient.alerts)


def _in_range(adviser: Adviser, patient: PatientState) -> Advice:
    if not wears_oximeter(patient):
        return adviser.of_row(adviser.rows[-1])
    headline = Sentence(N_("Your oxygen is in range"), N_("Their oxygen is in range"))
    return adviser.advice("ok", headline, N_("Keep the oximeter on."), FEEL)
