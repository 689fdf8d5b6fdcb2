"""What every page at home is drawn with."""

from collections.abc import Callable
from typing import Any

from fastapi import Response
from fastapi.responses import RedirectResponse

from oxiward_api.access import Access
from oxiward_core import languages
from oxiward_core.accounts import preferences
from oxiward_core.base.time_units import DAY
from oxiward_core.care import messages
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.observations import records
from oxiward_core.operations import health
from oxiward_core.overview import ward_list
from oxiward_core.overview.ward_list import PatientState
from oxiward_web import assets, home_advice, home_offline, home_words, translating
from oxiward_web.rendering import page

CHECKS_SHOWN = 20

_More = Callable[[UnitOfWork, PatientState], dict[str, Any]]
_KEPT_OFFLINE = {"name", "limits", "profile", "on_oxygen", "hypercapnic", "ward_phone", "timezone"}


def home_page(access: Access, template: str, more: _More = lambda *_: {}, **context: Any) -> Response:
    patient_id = access.caller.patient_id
    if patient_id is None:
        return RedirectResponse("/", 303)
    with translating.in_home_language(access, patient_id):
        with access.read() as work:
            patient = ward_list.get(work, patient_id)
            context = _shared(work, patient, access) | context | more(work, patient)
        access.viewed("patient", patient_id)
        response = page(access, f"home/{template}.html", **context)
        response.headers["Content-Language"] = languages.current().code
    response.headers.update({"X-Release": context["release"], "X-Edition": context["edition"]})
    return response


def _shared(work: UnitOfWork, patient: PatientState, access: Access) -> dict[str, Any]:
    chosen, system = preferences.get(work.conn), health.check(work.conn, work.now)
    said = home_words.context(patient, chosen, carer=work.caller.role == "carer")
    checks = records.listed(work, patient.id, Paging(CHECKS_SHOWN)).items
    checks = [check for check in checks if check.struck_at is None]
    last_check = next(iter(checks), None)
    advice = home_advice.advise(said["adviser"], patient, last_check, system.ready, work.now)
    # As it will have to be put when it is read from the phone's copy, at any later time.
    standing = home_advice.advise(said["adviser"], patient, last_check, False, work.now + 365 * DAY)
    edition = home_offline.edition(
        access.session and access.session.id,
        languages.current().code,
        patient.model_dump(include=_KEPT_OFFLINE),
        chosen,
        standing,
        work.now // DAY,  # for what is not listed here, such as a corrected translation
    )
    return said | {
        "now": work.now,
        "health": system,
        "checks": checks,
        "advice": advice,
        "standing_advice": standing,
        "seen": home_advice.seen_by_ward(patient),
        "worn": home_advice.wears_oximeter(patient),
        "replies": len(messages.new_to_caller(work, patient.id)),
        "release": assets.release(),
        "edition": edition,
    }
