"""The mail server and the SMS account, and the links that are sent through them."""

from fastapi import Request

from oxiward_api.access import Admin, Staff
from oxiward_api.browser import base_url
from oxiward_api.routing import api_router
from oxiward_core.base.fields import Id
from oxiward_core.notify import gateways, letters
from oxiward_core.notify.addresses import Policy
from oxiward_core.notify.gateways import Gateways, MailServer, SmsAccount
from oxiward_core.notify.letters import Addressed, GatewayMessage, LinkToSend
from oxiward_core.notify.recipients import Medium

router = api_router(prefix="/api/v1", tags=["Notifications"])


@router.get("/gateways")
def get_gateways(admin: Admin) -> Gateways:
    """The mail server and the SMS account are shown without their passwords."""
    with admin.read() as work:
        return gateways.get(work.conn)


@router.put("/gateways/email")
def set_mail_server(admin: Admin, body: MailServer) -> Gateways:
    """From then on, a plain e-mail address is enough for an endpoint or for sending a link."""
    with admin.write() as work:
        return gateways.save(
            work, gateways.vet_mail(work.conn, body, Policy(admin.services.settings.webhook_allow))
        )


@router.put("/gateways/sms")
def set_sms_account(admin: Admin, body: SmsAccount) -> Gateways:
    """From then on, a phone number is enough for an endpoint, for reminders or for sending a link."""
    with admin.read() as work:
        vetted = gateways.vet_sms(work.conn, body)
    with admin.write() as work:
        return gateways.save(work, vetted)


@router.delete("/gateways/{medium}", status_code=204)
def remove_gateway(admin: Admin, medium: Medium) -> None:
    """This is refused while an endpoint or a patient's reminders rely on the gateway."""
    with admin.write() as work:
        gateways.remove(work, medium)


@router.post("/gateways/test", status_code=202)
def send_test_through_gateway(admin: Admin, body: Addressed) -> GatewayMessage:
    """The test is tried once."""
    with admin.write() as work:
        return letters.send_test(work, body)


@router.post("/gateways/messages", status_code=202)
def send_link(staff: Staff, request: Request, body: LinkToSend) -> GatewayMessage:
    """Send a link that was just made by e-mail or SMS. Only an admin can send an invitation or a reset."""
    with staff.write() as work:
        return letters.send_link(work, body, base_url(request))


@router.get("/gateways/messages/{message_id}")
def get_gateway_message(staff: Staff, message_id: Id) -> GatewayMessage:
    """The answer says whether a link or a test has been sent."""
    with staff.read() as work:
        return letters.get(work, message_id)
