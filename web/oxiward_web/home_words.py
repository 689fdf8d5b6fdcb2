"""What the pages at home and the printed sheet both say, beside the advice."""

import re
from datetime import timedelta
from typing import Any

from oxiward_core import languages
from oxiward_core.accounts.preferences import Preferences
from oxiward_core.care.patients import Patient
from oxiward_core.languages import N_, _
from oxiward_core.observations.records import HIGH_FEVER, Symptom
from oxiward_web.home_advice import Adviser
from oxiward_web.home_advice_table import Sentence

SYMPTOMS: dict[Symptom, str] = {
    "breathless_at_rest": N_("Short of breath at rest"),
    "chest_pain": N_("Chest pain"),
    "blue_lips": N_("Blue or grey lips or face"),
    "confusion": N_("Confused or very drowsy"),
    "coughing_blood": N_("Coughing up blood"),
    "fainting": N_("Fainted or collapsed"),
    "more_breathless": N_("More breathless than before"),
    "not_drinking": N_("Not drinking, or passing little urine"),
    "cough": N_("Cough"),
    "fever": N_("Feverish"),
    "tiredness": N_("Tired"),
}
_USUAL_EMERGENCY_ADVICE = Sentence(
    N_(
        "Call your emergency number now if you are struggling to breathe, have chest pain, "
        "have blue or grey lips, or are confused or hard to wake."
    ),
    with_number=N_(
        "Call %(number)s now if you are struggling to breathe, have chest pain, "
        "have blue or grey lips, or are confused or hard to wake."
    ),
)


def context(patient: Patient, chosen: Preferences, carer: bool = False) -> dict[str, Any]:
    """For the macros of home/parts.html. Call it while the reader's language is spoken."""
    adviser = Adviser(patient, chosen.emergency_number, carer)
    # A browser sends a text area back with its own line ends.
    is_usual = chosen.emergency_advice.split() == _USUAL_EMERGENCY_ADVICE.usual.split()
    own_advice = "" if is_usual else chosen.emergency_advice
    return {
        "patient": patient,
        "preferences": chosen,
        "carer": carer,
        "adviser": adviser,
        "own_emergency_advice": own_advice,
        "emergency_advice": own_advice or adviser.say(_USUAL_EMERGENCY_ADVICE),
        "ward_phone": patient.ward_phone or chosen.phone,
        "high_fever": HIGH_FEVER,
        "dialled": _dialled,
        "symptom_name": lambda symptom: _(SYMPTOMS[symptom]),
        "how_long_ago": _ago,
    }


def _dialled(phone: str) -> str | None:
    """None unless it is one plain number: the digits of "0100 or 0200" would ring neither."""
    digits = re.sub(r"[\s().-]", "", phone.replace("(0)", "") if phone.startswith("+") else phone)
    return digits if re.fullmatch(r"\+?[0-9]{2,15}", digits) else None


def _ago(ms: int) -> str:
    """Until time.js takes over."""
    from babel.dates import format_timedelta

    locale = languages.current().code.replace("-", "_")
    return format_timedelta(
        -timedelta(milliseconds=max(ms, 1000)), threshold=1, add_direction=True, locale=locale
    )
