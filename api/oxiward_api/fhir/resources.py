"""Oxiward's records as FHIR R4 resources."""

import math
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

from oxiward_core.base.language_tags import name_of
from oxiward_core.base.reading import VitalName
from oxiward_core.base.time_units import rfc3339
from oxiward_core.overview.lookups import Record
from oxiward_core.overview.minute_summaries import Summary

Resource = dict[str, Any]

LOINC = "http://loinc.org"
SNOMED = "http://snomed.info/sct"
UCUM = "http://unitsofmeasure.org"
CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}
_RECORD_NUMBER = {"coding": [{"system": "http://terminology.hl7.org/CodeSystem/v2-0203", "code": "MR"}]}
_NEXT_OF_KIN = {"coding": [{"system": "http://terminology.hl7.org/CodeSystem/v2-0131", "code": "N"}]}
_ISSUE_TYPES = {
    401: "login",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    429: "throttled",
    503: "transient",
}


class Vital(NamedTuple):
    text: str
    codes: dict[str, str]
    unit: str
    ucum: str
    profile: str


VITALS: dict[VitalName, Vital] = {
    "spo2": Vital(
        "Oxygen saturation",
        {
            "2708-6": "Oxygen saturation in Arterial blood",
            "59408-5": "Oxygen saturation in Arterial blood by Pulse oximetry",
        },
        "%",
        "%",
        "oxygensat",
    ),
    "pulse": Vital("Pulse", {"8867-4": "Heart rate"}, "beats/minute", "/min", "heartrate"),
}
SEARCHES = {
    "Patient": {"_id": "token", "identifier": "token", "name": "string", "active": "token"},
    "Device": {"_id": "token", "patient": "reference"},
    "Observation": {
        "_id": "token",
        "patient": "reference",
        "subject": "reference",
        "code": "token",
        "category": "token",
        "date": "date",
    },
    "AllergyIntolerance": {"_id": "token", "patient": "reference"},
    **{
        name: {"_id": "token", "patient": "reference", "subject": "reference"}
        for name in ("CarePlan", "Condition", "Procedure")
    },
}


def patient(row: Record) -> Resource:
    gp = without_blanks(name=row.gp and [{"text": row.gp}], telecom=_telecom(row.gp_phone))
    contacts = (
        (_NEXT_OF_KIN | {"text": "Next of kin"}, _person(row.next_of_kin, row.next_of_kin_phone)),
        ({"text": "Carer"}, _person(row.carer, row.carer_phone)),
    )
    language = {
        "coding": [{"system": "urn:ietf:bcp:47", "code": row.language}],
        "text": name_of(row.language),
    }
    return without_blanks(
        resourceType="Patient",
        id=row.id,
        meta=row.simulated and {"security": [TEST_DATA]},
        contained=gp and [{"resourceType": "Practitioner", "id": "gp", **gp}],
        identifier=row.record_number and [{"type": _RECORD_NUMBER, "value": row.record_number}],
        name=[{"text": row.name}],
        telecom=_telecom(row.phone),
        birthDate=row.birth_date and row.birth_date.isoformat(),
        address=row.address and [{"use": "home", "text": row.address}],
        contact=[{"relationship": [role], **person} for role, person in contacts if person],
        communication=row.language and [{"language": language, "preferred": True}],
        generalPractitioner=gp and [without_blanks(reference="#gp", display=row.gp)],
    ) | {"active": row.discharged_at is None}


def _person(name: str, phone: str) -> Resource:
    return without_blanks(name=name and {"text": name}, telecom=_telecom(phone))


def _telecom(phone: str) -> list[Resource]:
    return [{"system": "phone", "value": phone}] if phone else []


def device(row: Record) -> Resource:
    """One pairing. The same hardware on another patient is another Device."""
    firmware, sensor = row.report.get("firmware"), row.report.get("sensor")
    return without_blanks(
        resourceType="Device",
        id=row.id,
        identifier=[{"value": row.hardware_id}],
        status="active" if row.ended_at is None else "inactive",
        modelNumber=sensor,
        type={
            "coding": [{"system": SNOMED, "code": "448703006"}],
            "text": "Pulse oximeter",
        },
        version=firmware and [{"type": {"text": "Firmware"}, "value": firmware}],
        patient={"reference": f"Patient/{row.patient_id}"},
    )


def observation_id(patient_id: str, summary: Summary) -> str:
    return f"{patient_id}-{summary.time}-{summary.vital}-{summary.check_source}"


def observation(subject: Record, summary: Summary, devices: Mapping[int, str]) -> Resource:
    vital = VITALS[summary.vital]
    (_, source), *others = summary.origins
    profile = {"profile": [f"http://hl7.org/fhir/StructureDefinition/{vital.profile}"]}
    spread = f"lowest {_tenths(summary.lowest):g}, highest {_tenths(summary.highest):g}"
    return without_blanks(
        resourceType="Observation",
        id=observation_id(subject.id, summary),
        meta=profile | ({"security": [TEST_DATA]} if subject.simulated else {}),
        status="final",
        category=[{"coding": [{"system": CATEGORIES, "code": "vital-signs", "display": "Vital Signs"}]}],
        code={
            "coding": [
                {"system": LOINC, "code": code, "display": name} for code, name in vital.codes.items()
            ],
            "text": vital.text,
        },
        subject={"reference": f"Patient/{subject.id}"},
        effectiveDateTime=rfc3339(summary.time),
        valueQuantity={
            "value": _tenths(summary.mean),
            "unit": vital.unit,
            "system": UCUM,
            "code": vital.ucum,
        },
        note=not summary.check_source and [{"text": f"{summary.values} validated values: {spread}."}],
        method={"text": "Spot check" if summary.check_source else "Mean of one minute"},
        device=not others and source in devices and {"reference": f"Device/{devices[source]}"},
    )


def capabilities(base: str, now: int) -> Resource:
    resources = [
        {
            "type": name,
            "interaction": [{"code": "read"}, {"code": "search-type"}],
            "searchParam": [{"name": parameter, "type": kind} for parameter, kind in parameters.items()],
        }
        for name, parameters in SEARCHES.items()
    ]
    security = {"description": "An Oxiward API token as a Bearer credential. It sees its own wards alone."}
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": rfc3339(now),
        "kind": "instance",
        "software": {"name": "Oxiward", "version": version("oxiward")},
        "implementation": {"description": "Oxiward, read only", "url": base},
        "fhirVersion": "4.0.1",
        "format": ["json"],
        "rest": [{"mode": "server", "security": security, "resource": resources}],
    }


def outcome(status: int, detail: str) -> Resource:
    code = _ISSUE_TYPES.get(status, "invalid" if status < 500 else "exception")
    return {
        "resourceType": "OperationOutcome",
        "issue": [{"severity": "error", "code": code, "diagnostics": detail}],
    }


def _tenths(value: float) -> float:
    """Rounded down, so that 93.96 does not reach a limit of 94."""
    return math.floor(value * 10 + 1e-6) / 10


def without_blanks(**elements: Any) -> Resource:
    """FHIR allows no empty element."""
    return {name: value for name, value in elements.items() if value}
