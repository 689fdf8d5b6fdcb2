"""Handing a patient or a carer their link."""

from typing import Annotated
from urllib.parse import urlsplit

import segno
from fastapi import Body, Request, Response
from fastapi.responses import JSONResponse

from oxiward_api.access import Staff, StaffOrPatient
from oxiward_api.browser import base_url
from oxiward_core.base.fields import Id
from oxiward_core.care import home_links
from oxiward_core.database.paging import Paging
from oxiward_web.patient_context import patient_page
from oxiward_web.rendering import page_router

router = page_router()

_THIS_COMPUTER = ("localhost", "127.0.0.1", "::1")


@router.get("/patients/{patient_id}/home")
def home_links_tab(staff: Staff, request: Request, patient_id: Id) -> Response:
    with staff.read() as work:
        given = home_links.listed(work, patient_id, Paging()).items
    staff.viewed("links", patient_id)
    unreachable = urlsplit(base_url(request)).hostname in _THIS_COMPUTER
    return patient_page(staff, patient_id, "patient/home.html", links=given, unreachable=unreachable)


@router.post("/qr-code")
def draw_qr_code(
    _: StaffOrPatient, url: Annotated[str, Body(embed=True, max_length=500, pattern=r"^[!-~]+$")]
) -> JSONResponse:
    """It changes nothing. It is a POST because the link is a secret, and addresses get logged."""
    return JSONResponse({"image": segno.make_qr(url, error="m").svg_data_uri(light="#fff", omitsize=True)})
