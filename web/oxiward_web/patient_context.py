"""What every tab of a patient's page shows above its own content."""

from typing import Any

from fastapi.responses import HTMLResponse

from oxiward_api.access import Access
from oxiward_core.accounts import people
from oxiward_core.care.answering import closed_by_hand
from oxiward_core.database.paging import Paging
from oxiward_core.devices import paired_devices
from oxiward_core.notify import duty
from oxiward_core.observations.records import SYMPTOMS
from oxiward_core.overview import ward_list
from oxiward_web import oximeter_words
from oxiward_web.rendering import page


def patient_page(
    access: Access,
    patient_id: str,
    template: str,
    patient: ward_list.PatientState | None = None,
    **context: Any,
) -> HTMLResponse:
    """Give `patient` if it has been read already."""
    with access.read() as work:
        patient = patient or ward_list.get(work, patient_id)
        colleagues = people.colleagues(work, Paging(), patient.ward_id).items
        context["pageable"] = duty.pageable(work.conn, work.now)
        paired = paired_devices.get(work, patient.device.id) if patient.device else None
    access.viewed("patient", patient_id)
    closable = closed_by_hand(has_device=paired is not None)
    shared = {"zone": patient.timezone, "closed_by_hand": closable, "symptoms": SYMPTOMS}
    context["uncalibrated"] = paired is not None and paired.calibration is None and not paired.is_bluetooth
    context["oximeter"] = oximeter_words.for_staff(paired) if paired else None
    return page(access, template, patient=patient, colleagues=colleagues, **shared, **context)
