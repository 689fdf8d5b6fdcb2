"""Connecting an oximeter at home."""

from typing import Any

from fastapi import Response

from oxiward_api.access import Member
from oxiward_api.packets import OXIMETERS
from oxiward_core.base.rounding import LOWEST_SPO2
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
            "fixes": home_advice.FIXES,
            "oximeters": OXIMETERS,
            "for_reader": _for_reader(patient),
        }

    return home_page(member, "oximeter", more)


def _for_reader(patient: PatientState) -> dict[str, Any]:
    """What oximeter-page.js has to know."""
    device = patient.device and {
        "id": patient.device.id,
        "heard": patient.device.last_frame_at is not None,
        "byPhone": patient.device.reader == "phone",
    }
    return {
        "patient": patient.id,
        "spot": patient.monitoring == "spot_checks",
        "limits": patient.limits,
        "lowest": LOWEST_SPO2,
        "device": device,
    }
