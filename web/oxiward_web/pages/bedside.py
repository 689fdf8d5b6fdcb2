"""Bedside mode: what it shows, and what makes it sound."""

from collections.abc import Iterator
from typing import Any

from fastapi import Response

from oxiward_api.access import Member
from oxiward_core.base.time_units import SECOND
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.overview.ward_list import PatientState
from oxiward_web.home_context import home_page
from oxiward_web.rendering import page_router

router = page_router("/home/bedside")

_VITAL = ("spo2_low", "pulse_high", "pulse_low")
_DOUBTED = {"implausible", "stuck_sensor"}
_MOMENT = 15 * SECOND


@router.get("")
def bedside_page(member: Member) -> Response:
    return home_page(member, "bedside")


@router.get("/live")
def bedside_live(member: Member) -> Response:
    return home_page(member, "bedside_live", _causes)


def _causes(work: UnitOfWork, patient: PatientState) -> dict[str, Any]:
    """What the ward has acknowledged sounds all the same: it is the sleeper who has to wake."""
    sounding = [f"{alert.id} {alert.severity}" for alert in patient.alerts if alert.kind in _VITAL]
    return {"sounding": sounding, "lasting": list(_lasting(patient, work.now))}


def _lasting(patient: PatientState, now: int) -> Iterator[str]:
    """Each degree of a fall is a cause of its own, so that silencing one does not silence the next."""
    limits, latest, kinds = patient.limits, patient.latest, {alert.kind for alert in patient.alerts}
    spo2, pulse = (latest.spo2, latest.pulse) if latest else (None, None)
    if spo2 is not None and "spo2_low" in kinds:
        yield from (
            limit for limit in ("spo2_warning", "spo2_urgent", "spo2_at_once") if spo2 < limits[limit]
        )
    # One wild value, as from turning over in bed, is put right by the next, and wakes nobody.
    just_measured = latest is not None and now - latest.time <= _MOMENT
    if patient.unconfirmed_spo2 is not None and not just_measured:
        yield "unconfirmed"
    if pulse is not None and kinds & {"pulse_high", "pulse_low"}:
        yield from () if limits["pulse_low"] <= pulse <= limits["pulse_high"] else ["pulse"]
    current = just_measured or (latest is not None and (latest.fresh_until or 0) > now)
    watched = patient.device and current and not kinds & _DOUBTED
    if not watched and (patient.paused_until or 0) <= now:
        yield "silence"
