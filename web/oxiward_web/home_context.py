"""What every page at home is drawn with."""

import re
from collections.abc import Callable
from typing import Any

from fastapi import Response
from fastapi.responses import RedirectResponse

from oxiward_api.access import Access
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.observations import records
from oxiward_core.operations import health
from oxiward_core.overview import ward_list
from oxiward_core.overview.ward_list import PatientState
from oxiward_web import home_advice
from oxiward_web.rendering import page

CHECKS_SHOWN = 20

_More = Callable[[UnitOfWork, PatientState], dict[str, Any]]


def _dialled(phone: str) -> str | None:
    """None unless it is one plain number: the digits of "0100 or 0200" would ring neither."""
    digits = re.sub(r"[\s().-]", "", phone.replace("(0)", "") if phone.startswith("+") else phone)
    return digits if re.fullmatch(r"\+?[0-9]{3,15}", digits) else None


def home_page(access: Access, template: str, more: _More = lambda *_: {}, **context: Any) -> Response:
    patient_id = access.caller.patient_id
    if patient_id is None:
        return RedirectResponse("/", 303)
    voice = home_advice.CARER if access.caller.role == "carer" else home_advice.PATIENT
    with access.read() as work:
        patient = ward_list.get(work, patient_id)
        checks = records.listed(work, patient_id, Paging(CHECKS_SHOWN)).items
        checks = [check for check in checks if check.struck_at is None]
        system = health.check(work.conn, work.now)
        context |= more(work, patient)
    access.viewed("patient", patient_id)
    return page(
        access,
        f"home/{template}.html",
        now=work.now,
        health=system,
        patient=patient,
        checks=checks,
        voice=voice,
        advice=home_advice.advise(patient, next(iter(checks), None), system.ready, work.now, voice),
        dialled=_dialled,
        symptoms=records.SYMPTOMS,
        seen=home_advice.seen_by_ward(patient),
        **context,
    )
