"""A second factor by authenticator app."""

from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import Field

from oxiward_api import problems
from oxiward_api.access import Access, Admin, SetUpFirst, Staff, StaffSettingUp
from oxiward_api.routing import api_router
from oxiward_core.accounts import people, second_factor, sign_in
from oxiward_core.accounts.second_factor import Code, Offer, RecoveryCodes
from oxiward_core.accounts.sessions import Session
from oxiward_core.accounts.sign_in import Proof
from oxiward_core.base.fields import Id, Input
from oxiward_core.errors import Conflict

router = api_router(prefix="/api/v1", tags=["Signing in"])


class OfferWithImage(Offer):
    image: str = Field(repr=False, description="The QR code of `uri`, as a data: address.")


class Confirmation(Input):
    code: Code


@router.post("/me/totp", status_code=201)
def begin_second_factor(staff: StaffSettingUp, body: Proof) -> OfferWithImage:
    """The answer is a secret for an authenticator app.

    To replace a second factor, give a `code` from the present one.
    """
    import segno

    _session(staff)
    with sign_in.proven_again(staff.services.database, staff.caller, body, staff.services.clock()) as work:
        offer = second_factor.offer(work)
    image = segno.make_qr(offer.uri, error="m").svg_data_uri(light="#fff", omitsize=True)
    return OfferWithImage(**dict(offer), image=image)


@router.post("/me/totp/confirm")
def confirm_second_factor(staff: StaffSettingUp, body: Confirmation) -> RecoveryCodes:
    """Prove that the app has the secret. From then on, signing in needs a `code`."""
    services = staff.services
    return second_factor.confirm(
        services.database, staff.caller, _session(staff).id, body.code, services.clock()
    )


@router.post("/me/totp/recovery-codes", status_code=201)
def renew_recovery_codes(staff: Staff, body: Proof) -> RecoveryCodes:
    """The answer holds ten new recovery codes. The old ones stop working."""
    _session(staff)
    with sign_in.proven_again(staff.services.database, staff.caller, body, staff.services.clock()) as work:
        return second_factor.renew_recovery_codes(work)


@router.post("/me/totp/remove", status_code=204)
def remove_second_factor(staff: Staff, body: Proof) -> None:
    """Go back to a password alone, unless a second factor is required."""
    _session(staff)
    with sign_in.proven_again(staff.services.database, staff.caller, body, staff.services.clock()) as work:
        second_factor.give_up(work)


@router.delete("/people/{person_id}/totp", status_code=204)
def reset_second_factor(admin: Admin, person_id: Id) -> None:
    """Remove a colleague's second factor and recovery codes. Their sessions end, but for wall displays."""
    with admin.write() as work:
        second_factor.reset(work, people.get(work, person_id).id)


def install(app: FastAPI) -> None:
    def lead_to_set_up(request: Request, error: Exception) -> Response:
        if request.url.path.startswith("/api/") or "text/html" not in request.headers.get("accept", ""):
            return problems.as_problem(problems.explain(error))
        wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
        return RedirectResponse("/second-factor?" + urlencode({"next": wanted}), 303)

    app.add_exception_handler(SetUpFirst, lead_to_set_up)


def _session(staff: Access) -> Session:
    if staff.session is None:
        raise Conflict("An API token has no second factor.")
    return staff.session
