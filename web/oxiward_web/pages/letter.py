"""The discharge letter, which is a summary of the stay so far until the patient is discharged."""

from fastapi.responses import HTMLResponse

from oxiward_api.access import Staff
from oxiward_core.base.fields import Id
from oxiward_core.care import patients
from oxiward_core.observations.records import SYMPTOMS
from oxiward_core.overview import letter
from oxiward_web import stay_chart
from oxiward_web.rendering import page, page_router

router = page_router("/patients")


@router.get("/{patient_id}/summary")
def letter_page(staff: Staff, patient_id: Id, stay: Id | None = None) -> HTMLResponse:
    with staff.read() as work:
        patient, found = patients.get(work, patient_id), letter.of(work, patient_id, stay)
    staff.viewed("summary", patient_id)
    return page(
        staff,
        "patient/summary.html",
        patient=patient,
        letter=found,
        panels=stay_chart.panels(found, patient.timezone),
        zone=patient.timezone,
        ward_phone=patient.ward_phone if found.ward_name == patient.ward_name else None,
        symptoms=SYMPTOMS,
        css_text=_css_text,
    )


def _css_text(text: str) -> str:
    return "".join(f"\\{ord(each):06x}" for each in text)
