"""The clinical part of a patient's record as FHIR R4 resources. Free text goes out whole."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from oxiward_api.fhir.resources import SNOMED, TEST_DATA, Resource, without_blanks
from oxiward_core.base.folding import folded
from oxiward_core.overview.lookups import Record

_SYSTEMS = "http://terminology.hl7.org/CodeSystem"
_NO_ALLERGY = re.compile(r"(none|nil|no)( known)?( allerg(y|ies))?|nka")
_NO_CONDITION = re.compile(r"(none|nil|no)( known)?( conditions?)?")
_NOT_KNOWN = re.compile(r"unknown|not (known|recorded|asked)|n a|")


def allergies(row: Record) -> Iterator[Resource]:
    """A receiver must not list "None known" as something that the patient is allergic to."""
    text = folded(row.allergies)
    if _NOT_KNOWN.fullmatch(text):
        return
    code: dict[str, Any] = {"text": row.allergies}
    if _NO_ALLERGY.fullmatch(text):
        code |= _coded(SNOMED, "716186003")
    elif text in ("nkda", "no known drug allergy", "no known drug allergies"):
        code |= _coded(SNOMED, "409137002")
    yield _entry(
        row,
        "AllergyIntolerance",
        clinicalStatus=_coded(f"{_SYSTEMS}/allergyintolerance-clinical", "active"),
        verificationStatus=_coded(f"{_SYSTEMS}/allergyintolerance-verification", "unconfirmed"),
        code=code,
    )


def conditions(row: Record) -> Iterator[Resource]:
    listed = {
        "clinicalStatus": _coded(f"{_SYSTEMS}/condition-clinical", "active"),
        "category": [_coded(f"{_SYSTEMS}/condition-category", "problem-list-item")],
    }
    text = folded(row.conditions)
    if not (_NOT_KNOWN.fullmatch(text) or _NO_CONDITION.fullmatch(text)):
        yield _entry(row, "Condition", **listed, code={"text": row.conditions})
    if row.hypercapnic:
        yield _entry(row, "Condition", 2, **listed, code={"text": "Hypercapnic respiratory failure"})
    if row.illness_began_on:
        yield _entry(
            row,
            "Condition",
            3,
            clinicalStatus=row.discharged_at is None and listed["clinicalStatus"],
            category=[_coded(f"{_SYSTEMS}/condition-category", "encounter-diagnosis")],
            code={"text": "The illness for which the patient was monitored at home"},
            onsetDateTime=row.illness_began_on.isoformat(),
        )


def plans(row: Record) -> Iterator[Resource]:
    if row.escalation_plan:
        status = "active" if row.discharged_at is None else "unknown"  # a discharge does not revoke it
        title = "Agreed plan for escalation"
        yield _entry(
            row, "CarePlan", status=status, intent="plan", title=title, description=row.escalation_plan
        )


def oxygen(row: Record) -> Iterator[Resource]:
    if row.on_oxygen:
        yield _entry(
            row,
            "Procedure",
            status="in-progress" if row.discharged_at is None else "unknown",
            code=_coded(SNOMED, "57485005") | {"text": "Oxygen therapy"},
            note=row.oxygen_details and [{"text": row.oxygen_details}],
        )


KINDS: dict[str, Callable[[Record], Iterator[Resource]]] = {
    "AllergyIntolerance": allergies,
    "CarePlan": plans,
    "Condition": conditions,
    "Procedure": oxygen,
}


def _entry(row: Record, kind: str, number: int = 1, /, **elements: Any) -> Resource:
    about = {"patient" if kind == "AllergyIntolerance" else "subject": {"reference": f"Patient/{row.id}"}}
    meta = row.simulated and {"security": [TEST_DATA]}
    return without_blanks(resourceType=kind, id=f"{row.id}-{number}", meta=meta, **about, **elements)


def _coded(system: str, code: str) -> dict[str, Any]:
    return {"coding": [{"system": system, "code": code}]}
