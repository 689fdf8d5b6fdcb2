"""Connecting an oximeter at home."""

from typing import Any

from fastapi import Response

from oxiward_api.access import Member
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.devices import paired_devices
from oxiward_core.overview.ward_list import PatientState
from oxiward_web import home_advice
from oxiward_web.home_context import home_page
from oxiward_web.rendering import page_router

router = page_router("/home")


@router.get("/oximeter")
def home_oximeter(member: Member) -> Response:
    def more(work: UnitOfWork, patient: PatientState) -> dict[str, Any]:
        return {
            "pairing": paired_devices.get(work, patient.device.id) if patient.device else None,
            "fresh": home_advice.is_fresh(patient, work.now),
            "fix": home_advice.fix_for(patient, work.now),
        }

    return home_page(member, "oximeter", more)
