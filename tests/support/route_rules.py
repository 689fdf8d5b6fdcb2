"""Who may call each route of the API. A new route fails tests/api/test_every_route.py until it is here."""

from dataclasses import dataclass, field

from tests.support.api import PASSWORD
from tests.support.furnished import READINGS

ADMIN = ("admin",)
STAFF = (*ADMIN, "clinician")
STAFF_OR_PATIENT = (*STAFF, "patient")
MEMBERS = (*STAFF_OR_PATIENT, "carer")
ANYONE = ()


@dataclass(frozen=True)
class Rule:
    roles: tuple[str, ...]
    json: dict | None = None
    """A sound body. In its text, as in a path, `{name}` stands for one of the installation's ids."""
    file: str | None = None
    query: dict = field(default_factory=dict)
    status: int | None = None
    """What those who may call it get, if that is not a success."""


_LIST = "name\nSimulated newcomer\n"
_LINK = {"secret": "not a link"}
_P = "/patients/{patient_id}"

_V1 = {
    "GET /health": Rule(STAFF),
    # Signing in. The public routes take a credential in the request itself.
    "POST /sessions": Rule(ANYONE, {"username": "clinician", "password": "wrong"}, status=401),
    "POST /sessions/home": Rule(ANYONE, _LINK, status=410),
    "GET /sessions/demo": Rule(ANYONE, query={"key": "not a link"}, status=410),
    "POST /staff-links/describe": Rule(ANYONE, _LINK, status=410),
    "POST /setup": Rule(ANYONE, _LINK | {"username": "a", "name": "a", "password": PASSWORD}, status=410),
    "POST /password": Rule(ANYONE, _LINK | {"password": PASSWORD}, status=410),
    "GET /me": Rule(MEMBERS),
    "PUT /me/password": Rule(STAFF, {"current_password": PASSWORD, "new_password": PASSWORD}),
    "GET /sessions": Rule(MEMBERS),
    "POST /sessions/current/display": Rule(STAFF),
    "DELETE /sessions/current": Rule(MEMBERS),
    "DELETE /sessions/{session_id}": Rule(MEMBERS),
    # Administration
    "GET /people": Rule(ADMIN),
    "POST /people": Rule(ADMIN, {"username": "new", "name": "Simulated newcomer"}),
    "GET /people/{person_id}": Rule(ADMIN),
    "PATCH /people/{person_id}": Rule(ADMIN, {"role": "admin"}),
    "POST /people/{person_id}/password-links": Rule(ADMIN),
    "DELETE /people/{person_id}/sessions": Rule(ADMIN),
    "GET /colleagues": Rule(STAFF),
    "GET /tokens": Rule(ADMIN),
    "POST /tokens": Rule(ADMIN, {"name": "Simulated feed", "role": "admin"}),
    "DELETE /tokens/{token_id}": Rule(ADMIN),
    "GET /audit": Rule(ADMIN),
    "GET /wards": Rule(STAFF),
    "POST /wards": Rule(ADMIN, {"name": "New"}),
    "PUT /wards/{ward_id}": Rule(ADMIN, {"name": "New"}),
    "DELETE /wards/{ward_id}": Rule(ADMIN),
    "GET /preferences": Rule(MEMBERS),
    "PATCH /preferences": Rule(ADMIN, {"phone": "0"}),
    # Notifications
    "GET /webhooks": Rule(ADMIN),
    "POST /webhooks": Rule(ADMIN, {"url": "http://127.0.0.1:9/other"}),
    "GET /webhooks/{endpoint_id}": Rule(ADMIN),
    "PATCH /webhooks/{endpoint_id}": Rule(ADMIN, {"enabled": False}),
    "DELETE /webhooks/{endpoint_id}": Rule(ADMIN),
    "POST /webhooks/{endpoint_id}/test": Rule(ADMIN),
    "POST /webhooks/{endpoint_id}/rotate-secret": Rule(ADMIN),
    "GET /deliveries": Rule(ADMIN),
    "GET /deliveries/{delivery_id}": Rule(ADMIN),
    "POST /deliveries/{delivery_id}/resend": Rule(ADMIN),
    # Patients
    "GET /patients": Rule(MEMBERS),
    "POST /patients": Rule(STAFF, {"name": "Simulated newcomer"}),
    "POST /patient-lists": Rule(STAFF, file=_LIST),
    "POST /patient-lists/preview": Rule(STAFF, file=_LIST),
    f"GET {_P}": Rule(MEMBERS),
    f"PATCH {_P}": Rule(STAFF, {"on_oxygen": True}),
    f"DELETE {_P}": Rule(ADMIN, status=409),
    f"GET {_P}/record": Rule(STAFF_OR_PATIENT),
    f"POST {_P}/pause": Rule(STAFF_OR_PATIENT, {"until": "2026-12-20T10:20:00Z"}),
    f"POST {_P}/resume": Rule(STAFF_OR_PATIENT),
    f"POST {_P}/review": Rule(STAFF, {"note": "Seen."}),
    f"POST {_P}/discharge": Rule(STAFF),
    f"POST {_P}/readmit": Rule(STAFF, status=409),
    f"GET {_P}/timeline": Rule(STAFF),
    f"POST {_P}/notes": Rule(STAFF, {"text": "Seen."}),
    f"GET {_P}/links": Rule(STAFF_OR_PATIENT),
    f"POST {_P}/links": Rule(STAFF_OR_PATIENT, {"role": "carer", "name": "Simulated carer"}),
    f"DELETE {_P}/links/{{link_id}}": Rule(STAFF_OR_PATIENT),
    # Measurements
    f"GET {_P}/readings": Rule(MEMBERS),
    f"GET {_P}/chart": Rule(MEMBERS),
    f"GET {_P}/statistics": Rule(MEMBERS),
    f"GET {_P}/waves": Rule(STAFF),
    f"GET {_P}/observations": Rule(MEMBERS),
    f"POST {_P}/observations": Rule(MEMBERS, {"spo2": 96, "pulse": 70}),
    f"POST {_P}/observations/{{observation_id}}/strike": Rule(STAFF, {"reason": "Mistyped."}),
    f"GET {_P}/imports": Rule(STAFF),
    f"POST {_P}/imports": Rule(STAFF, file=READINGS.replace("T10", "T11")),
    f"POST {_P}/imports/preview": Rule(STAFF, file=READINGS),
    f"DELETE {_P}/imports/{{import_id}}": Rule(STAFF),
    f"GET {_P}/exports/{{kind}}.csv": Rule(STAFF),
    # Alerts
    "GET /alerts": Rule(MEMBERS),
    "GET /alerts/{alert_id}": Rule(MEMBERS),
    "GET /alerts/{alert_id}/events": Rule(STAFF),
    "GET /alerts/{alert_id}/waves": Rule(STAFF),
    "POST /alerts/{alert_id}/acknowledge": Rule(STAFF),
    "POST /alerts/{alert_id}/snooze": Rule(STAFF, {"minutes": 10}),
    "POST /alerts/{alert_id}/assign": Rule(STAFF, {"person_id": "{person_id}"}),
    "POST /alerts/{alert_id}/resolve": Rule(STAFF),
    f"POST {_P}/acknowledge-falls": Rule(STAFF),
    # Devices
    f"POST {_P}/pairing-codes": Rule(MEMBERS),
    "POST /devices/pair": Rule(ANYONE, {"code": "AAAA-AAAA", "hardware_id": "a"}, status=404),
    "POST /devices/check-in": Rule(ANYONE, status=401),
    "GET /devices": Rule(MEMBERS),
    "GET /devices/{device_id}": Rule(MEMBERS),
    "PATCH /devices/{device_id}": Rule(STAFF, {"stream_wave": True}),
    "DELETE /devices/{device_id}": Rule(STAFF_OR_PATIENT),
    "GET /devices/{device_id}/unreadable-frames": Rule(STAFF),
}

RULES = {route.replace(" ", " /api/v1"): rule for route, rule in _V1.items()} | {
    "GET /healthz": Rule(ANYONE),
    "GET /readyz": Rule(ANYONE, status=503),
    "GET /fhir/metadata": Rule(ANYONE),
    "GET /fhir/Patient": Rule(MEMBERS),
    "GET /fhir/Patient/{patient_id}": Rule(MEMBERS),
    "GET /fhir/Device": Rule(MEMBERS),
    "GET /fhir/Device/{device_id}": Rule(MEMBERS),
    "GET /fhir/Observation": Rule(MEMBERS),
    "POST /fhir/Patient/_search": Rule(MEMBERS),
    "POST /fhir/Device/_search": Rule(MEMBERS),
    "POST /fhir/Observation/_search": Rule(MEMBERS),
    "GET /fhir/Observation/{observation_id}": Rule(MEMBERS),
}
