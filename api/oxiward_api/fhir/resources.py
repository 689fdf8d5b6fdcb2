"""Oxiward's records as FHIR R4 resources."""

import math
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

from oxiward_core.base.reading import VitalName
from oxiward_core.base.time_units import rfc3339
from oxiward_core.overview.lookups import Record
from oxiward_core.overview.minute_summaries import Summary

Resource = dict[str, Any]

LOINC = "http://loinc.org"
UCUM = "http://unitsofmeasure.org"
CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
_TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}
_RECORD_NUMBER = {"coding": [{"system": "http://terminology.hl7.org/CodeSystem/v2-0203", "code": "MR"}]}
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
}


def patient(row: Record) -> Resource:
    return _without_blanks(
        resourceType="Patient",
        id=row.id,
        meta=row.simulated and {"security": [_TEST_DATA]},
        identifier=row.record_number and [{"type": _RECORD_NUMBER, "value": row.record_number}],
        name=[{"text": row.name}],
        telecom=row.phone and [{"system": "phone", "value": row.phone}],
        birthDate=row.birth_date and row.birth_date.isoformat(),
    ) | {"active": row.discharged_at is None}


def device(row: Record) -> Resource:
    """One pairing. The same hardware on another patient is another Device."""
    firmware, sensor = row.report.get("firmware"), row.report.get("sensor")
    return _without_blanks(
        resourceType="Device",
        id=row.id,
        identifier=[{"value": row.hardware_id}],
        status="active" if row.ended_at is None else "inactive",
        modelNumber=sensor,
        type={
            "coding": [{"system": "http://snomed.info/sct", "code": "448703006"}],
            "text": "Pulse oximeter",
        },
        version=firmware and [{"type": {"text": "Firmware"}, "value": firmware}],
        patient={"reference": f"Patient/{row.patient_id}"},
    )


def observation_id(patient_id: str, summary: Summary) -> str:
    return f"{patient_id}-{summary.time}-{summary.vital}-{summary.typed_source}"


def observation(subject: Record, summary: Summary, devices: Mapping[int, str]) -> Resource:
    vital = VITALS[summary.vital]
    (_, source), *others = summary.origins
    profile = {"profile": [f"http://hl7.org/fhir/StructureDefinition/{vital.profile}"]}
    spread = f"lowest {_tenths(summary.lowest):g}, highest {_tenths(summary.highest):g}"
    return _without_blanks(
        resourceType="Observation",
        id=observation_id(subject.id, summary),
        meta=profile | ({"security": [_TEST_DATA]} if subject.simulated else {}),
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
        note=not summary.typed_source and [{"text": f"{summary.values} validated values: {spread}."}],
        method={"text": "Spot check" if summary.typed_source else "Mean of one minute"},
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


def _without_blanks(**elements: Any) -> Resource:
    """FHIR allows no empty element."""
    return {name: value for name, value in elements.items() if value}
