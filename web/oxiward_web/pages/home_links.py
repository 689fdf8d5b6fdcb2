"""Handing a patient or a carer their link."""

from typing import Annotated
from urllib.parse import urlsplit

import segno
from fastapi import Body, Request, Response
from fastapi.responses import JSONResponse
from markupsafe import Markup

from oxiward_api.access import Staff, StaffOrPatient
from oxiward_api.browser import base_url
from oxiward_core import languages
from oxiward_core.accounts import preferences
from oxiward_core.base.fields import Id
from oxiward_core.care import home_links, patients
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_web import home_words
from oxiward_web.patient_context import patient_page
from oxiward_web.rendering import page_router, templates

router = page_router()

_THIS_COMPUTER = ("localhost", "127.0.0.1", "::1")


@router.get("/patients/{patient_id}/home")
def home_links_tab(staff: Staff, request: Request, patient_id: Id) -> Response:
    with staff.read() as work:
        given = home_links.listed(work, patient_id, Paging()).items
        sheet = _sheet(work, patient_id)
    staff.viewed("links", patient_id)
    unreachable = urlsplit(base_url(request)).hostname in _THIS_COMPUTER
    return patient_page(
        staff, patient_id, "patient/home.html", links=given, unreachable=unreachable, sheet=sheet
    )


def _sheet(work: UnitOfWork, patient_id: str) -> Markup:
    """In the language on the record: the browser here is the nurse's."""
    with languages.speaking(languages.of_patient(work.conn, patient_id)):
        said = home_words.context(patients.get(work, patient_id), preferences.get(work.conn))
        return Markup(templates.get_template("home/sheet.html").render(said))


@router.post("/qr-code")
def draw_qr_code(
    _: StaffOrPatient, url: Annotated[str, Body(embed=True, max_length=500, pattern=r"^[!-~]+$")]
) -> JSONResponse:
    """It changes nothing. It is a POST because the link is a secret, and addresses get logged."""
    return JSONResponse({"image": segno.make_qr(url, error="m").svg_data_uri(light="#fff", omitsize=True)})
