"""Charts drawn again for a page that is open: for another range, or to follow the present."""

from typing import Annotated

from fastapi import Query
from fastapi.responses import HTMLResponse

from oxiward_api.access import Staff
from oxiward_core.base.fields import Id
from oxiward_core.base.time_units import DAY, END_OF_TIME
from oxiward_core.care import answering, patients
from oxiward_core.errors import NotFound
from oxiward_core.readings import waves
from oxiward_web import readings_chart, wave_chart
from oxiward_web.figure import Figure
from oxiward_web.rendering import page_router, templates

router = page_router()

Moment = Annotated[int | None, Query(ge=0, le=END_OF_TIME)]


@router.get("/patients/{patient_id}/chart")
def readings_drawing(
    staff: Staff,
    patient_id: Id,
    span: Annotated[int, Query(ge=0, le=366 * DAY)] = readings_chart.WHOLE_STAY,
    start: Moment = None,
    end: Moment = None,
    rejected: bool = False,
    derived: bool = False,
) -> HTMLResponse:
    view = readings_chart.View(span, start, end, rejected, derived)
    with staff.read() as work:
        figure = readings_chart.figure(work, patients.get(work, patient_id), view)
    staff.viewed("readings", patient_id)
    return _drawing(figure)


@router.get("/alerts/{alert_id}/wave")
def wave_drawing(staff: Staff, alert_id: Id, start: Moment = None, end: Moment = None) -> HTMLResponse:
    with staff.read() as work:
        alert = answering.get(work, alert_id)
        zone = patients.get(work, alert.patient_id).timezone
        found = waves.around(work.conn, alert.patient_id, alert.opened_at)
    if not found:
        raise NotFound("No waveform came with this alert.")
    staff.viewed("waves", alert.patient_id)
    return _drawing(wave_chart.figure(found, zone, start, end))


def _drawing(figure: Figure) -> HTMLResponse:
    return HTMLResponse(templates.get_template("charts/drawing.html").render(figure=figure))
