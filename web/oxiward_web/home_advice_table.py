"""The one table that decides the advice for a check. The server and the page both read it."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from oxiward_core.care.patients import Patient
from oxiward_core.languages import N_
from oxiward_core.observations.records import HIGH_FEVER
from oxiward_core.rules.alert import RANK
from oxiward_core.rules.limits import Profile

Level = Literal["emergency", "urgent", "warning", "unknown", "ok"]
Offer = Literal["check", "oximeter", "resume"]
Measure = Literal["spo2", "pulse", "symptom", "temperature", "temperature_points", "news2"]

LEVELS: tuple[Level, ...] = ("emergency", "urgent", "warning", "unknown", "ok")
_COMPARISONS = {"<": operator.lt, ">": operator.gt, ">=": operator.ge}


class Sentence(NamedTuple):
    """Each wording is whole, since other languages change more than one word."""

    usual: str
    for_carer: str | None = None
    with_number: str | None = None
    """For a site that has set its emergency number."""


class Condition(NamedTuple):
    measure: Measure
    comparison: Literal["<", ">", ">="]
    limit: str | float
    """A number, or the name of one of the patient's limits."""

    def holds(self, measures: Mapping[Measure, float | None]) -> bool:
        value = measures.get(self.measure)
        return value is not None and bool(_COMPARISONS[self.comparison](value, self.limit))


@dataclass(frozen=True)
class Row:
    name: str
    level: Level
    when: tuple[Condition, ...]
    headline: Sentence
    steps: tuple[Sentence, ...]
    offer: Offer | None = None
    earlier: Sentence | None = None
    """The headline once the value is no longer fresh."""
    brief: Sentence | None = None
    """Its line in the guide and on the printed sheet."""
    profile: Profile | None = None
    """The only profile that has this row."""


CALL_EMERGENCY = Sentence(
    N_("Call your emergency number now. Do not wait for the ward to call."),
    with_number=N_("Call %(number)s now. Do not wait for the ward to call."),
)
CALL_WARD_NOW = Sentence(
    N_("Call the ward now. If nobody answers straight away, call your emergency number."),
    with_number=N_("Call the ward now. If nobody answers straight away, call %(number)s."),
)
IF_EMERGENCY = Sentence(
    N_("If oxygen is below %(emergency)s%%, call your emergency number."),
    with_number=N_("If oxygen is below %(emergency)s%%, call %(number)s."),
)
CALL_UNLESS_SPOKEN = Sentence(N_("Call the ward, unless they have spoken to you since."))
SIT = Sentence(N_("Sit upright and rest."), N_("Help them to sit upright and rest."))
REST_AND_MEASURE = Sentence(
    N_("Sit upright and rest for five minutes. Warm the hand, and measure again."),
    N_("Help them to sit upright and rest for five minutes. Warm the hand, and measure again."),
)
FEEL = Sentence(
    N_("How you feel matters more than any number. If you feel worse, call the ward."),
    N_("How they feel matters more than any number. If they feel worse, call the ward."),
)
SUPPLY = Sentence(N_("Check that the oxygen is on and its tube is in place."))
NEEDS_THE_WARD = Sentence(N_("The ward needs to hear of these readings"))

_MEASURE_THEN_CALL = Sentence(
    N_("Measure again at once. If it is still below %(urgent)s%%, call your emergency number now."),
    with_number=N_("Measure again at once. If it is still below %(urgent)s%%, call %(number)s now."),
)
_STILL_LOW_NHS = Sentence(
    N_("If it is still below %(warning)s%%, call the ward, or NHS 111 if they do not answer.")
)
_FALLS_FURTHER = Sentence(
    N_("If it goes below %(urgent)s%%, or you feel worse, call at once."),
    N_("If it goes below %(urgent)s%%, or they feel worse, call at once."),
)

_TOO_LOW = Row(
    "too_low",
    "urgent",
    (Condition("spo2", "<", "spo2_urgent"),),
    Sentence(N_("Your oxygen is too low"), N_("Their oxygen is too low")),
    (
        CALL_WARD_NOW,
        SIT,
        Sentence(N_("Keep the hand still, and measure again while you call.")),
        SUPPLY,
        IF_EMERGENCY,
    ),
    "check",
    Sentence(N_("Your last oxygen reading was too low"), N_("Their last oxygen reading was too low")),
    CALL_WARD_NOW,
)
_LOW = Row(
    "low",
    "warning",
    (Condition("spo2", "<", "spo2_warning"),),
    Sentence(N_("Your oxygen is low"), N_("Their oxygen is low")),
    (
        REST_AND_MEASURE,
        SUPPLY,
        Sentence(N_("If it is still below %(warning)s%%, call the ward.")),
        _FALLS_FURTHER,
        IF_EMERGENCY,
    ),
    "check",
    Sentence(N_("Your last oxygen reading was low"), N_("Their last oxygen reading was low")),
    Sentence(N_("Rest, warm the hand and measure again. If it stays low, call the ward.")),
)

# The first row that holds is the advice. The rows of `nhs_home` follow NHS COVID Oximetry @home.
TABLE = (
    Row(
        "very_low",
        "emergency",
        (Condition("spo2", "<", "spo2_at_once"),),
        Sentence(N_("Your oxygen is very low"), N_("Their oxygen is very low")),
        (CALL_EMERGENCY, SIT, SUPPLY),
        earlier=Sentence(
            N_("Your last oxygen reading was very low"), N_("Their last oxygen reading was very low")
        ),
        brief=CALL_EMERGENCY,
    ),
    Row(
        "urgent_symptom",
        "emergency",
        (Condition("symptom", ">=", RANK["urgent"]),),
        Sentence(N_("Your symptoms need help now"), N_("Their symptoms need help now")),
        (CALL_EMERGENCY,),
    ),
    replace(
        _TOO_LOW,
        name="nhs_red",
        profile="nhs_home",
        level="emergency",
        steps=(_MEASURE_THEN_CALL, Sentence(N_("If this was the second reading, call now.")), SIT, SUPPLY),
        offer=None,
        brief=_MEASURE_THEN_CALL,
    ),
    _TOO_LOW,
    Row(
        "fast_pulse",
        "urgent",
        (Condition("pulse", ">", "pulse_high"),),
        Sentence(N_("Your pulse has been too fast"), N_("Their pulse has been too fast")),
        (CALL_WARD_NOW, SIT),
    ),
    Row(
        "slow_pulse",
        "urgent",
        (Condition("pulse", "<", "pulse_low"),),
        Sentence(N_("Your pulse has been too slow"), N_("Their pulse has been too slow")),
        (CALL_WARD_NOW, SIT),
    ),
    # These two are when a check from home opens a NEWS2 alert.
    Row("cold", "urgent", (Condition("temperature_points", ">=", 3),), NEEDS_THE_WARD, (CALL_WARD_NOW, SIT)),
    Row(
        "high_score",
        "urgent",
        (Condition("temperature_points", ">=", 1), Condition("news2", ">=", 5)),
        NEEDS_THE_WARD,
        (CALL_WARD_NOW, SIT),
    ),
    replace(
        _LOW,
        name="nhs_amber",
        profile="nhs_home",
        steps=(REST_AND_MEASURE, SUPPLY, _STILL_LOW_NHS, IF_EMERGENCY),
        brief=Sentence(
            N_("Rest, warm the hand and measure again. If it stays low, call the ward or NHS 111.")
        ),
    ),
    _LOW,
    Row(
        "high_fever",
        "warning",
        (Condition("temperature", ">", HIGH_FEVER),),
        Sentence(N_("The last temperature was high")),
        (CALL_UNLESS_SPOKEN, SIT),
    ),
    Row(
        "symptom",
        "warning",
        (Condition("symptom", ">=", RANK["warning"]),),
        Sentence(N_("The ward needs to hear of these symptoms")),
        (CALL_UNLESS_SPOKEN, SIT),
    ),
    Row(
        "in_range",
        "ok",
        (Condition("spo2", ">=", "spo2_warning"),),
        Sentence(N_("Your last oxygen reading was in range"), N_("Their last oxygen reading was in range")),
        (FEEL,),
        brief=Sentence(
            N_("In range. If you feel worse, call the ward anyway."),
            N_("In range. If they feel worse, call the ward anyway."),
        ),
    ),
)


def rows_for(patient: Patient) -> list[Row]:
    """The rows that can hold for this patient, with their own limits filled in."""
    rows: dict[tuple[Condition, ...], Row] = {}
    for row in TABLE:
        if row.profile in (None, patient.profile):
            when = tuple(
                each._replace(limit=patient.limits[each.limit]) if isinstance(each.limit, str) else each
                for each in row.when
            )
            steps = tuple(step for step in row.steps if patient.on_oxygen or step != SUPPLY)
            rows.setdefault(when, replace(row, when=when, steps=steps))
    return list(rows.values())


def first_that_holds(rows: list[Row], measures: Mapping[Measure, float | None]) -> Row | None:
    return next((row for row in rows if all(each.holds(measures) for each in row.when)), None)


def emergency_limit(rows: list[Row]) -> float:
    """The SpO2 below which the advice is the emergency number."""
    first = (row.when[0] for row in rows if row.level == "emergency")
    return max(float(each.limit) for each in first if each.measure == "spo2")
