"""Endpoints that hear of alerts, and the log of what was sent to them."""

from oxiward_api.access import Admin
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id
from oxiward_core.database.paging import Page
from oxiward_core.notify import deliveries, destinations, endpoints
from oxiward_core.notify.addresses import Policy
from oxiward_core.notify.deliveries import Delivery, State
from oxiward_core.notify.endpoints import Endpoint, EndpointChanges, EndpointWithSecret, NewEndpoint, Rotation

router = api_router(prefix="/api/v1", tags=["Notifications"])


@router.post("/webhooks", status_code=201)
def create_endpoint(admin: Admin, body: NewEndpoint) -> EndpointWithSecret:
    """Add a signed webhook, or e-mail, Slack, Teams, ntfy or SMS. A webhook's secret is shown this once."""
    destination = destinations.vet(body.url, Policy(admin.services.settings.webhook_allow), body.kind)
    with admin.write() as work:
        return endpoints.create(work, body, destination)


@router.get("/webhooks")
def list_endpoints(admin: Admin, paging: Paged) -> Page[Endpoint]:
    """They come in the order of the escalation chain, lowest step first."""
    with admin.read() as work:
        return endpoints.in_chain_order(work, paging)


@router.get("/webhooks/{endpoint_id}")
def get_endpoint(admin: Admin, endpoint_id: Id) -> Endpoint:
    """Its secret is left out, and so is any part of its address that could be one."""
    with admin.read() as work:
        return endpoints.get(work, endpoint_id)


@router.patch("/webhooks/{endpoint_id}")
def change_endpoint(admin: Admin, endpoint_id: Id, body: EndpointChanges) -> Endpoint:
    """Change the fields given. A new URL is tried at once with what waits; disabling cancels what waits."""
    destination = None
    if body.url is not None:
        policy = Policy(admin.services.settings.webhook_allow)
        is_webhook = get_endpoint(admin, endpoint_id).kind == "webhook"
        destination = destinations.vet(body.url, policy, "webhook" if is_webhook else "apprise")
    with admin.write() as work:
        return endpoints.change(work, endpoint_id, body, destination)


@router.delete("/webhooks/{endpoint_id}", status_code=204)
def delete_endpoint(admin: Admin, endpoint_id: Id) -> None:
    """The endpoint's delivery log is deleted with it."""
    with admin.write() as work:
        endpoints.delete(work, endpoint_id)


@router.post("/webhooks/{endpoint_id}/test", status_code=202)
def send_test(admin: Admin, endpoint_id: Id) -> Delivery:
    """Queue a `webhook.test`, which is tried once. Read the delivery to learn how it went."""
    with admin.write() as work:
        return deliveries.send_test(work, endpoint_id)


@router.post("/webhooks/{endpoint_id}/rotate-secret")
def rotate_secret(admin: Admin, endpoint_id: Id, body: Rotation | None = None) -> EndpointWithSecret:
    """Make a new secret. During the overlap, each request is signed with both."""
    with admin.write() as work:
        return endpoints.rotate_secret(work, endpoint_id, body or Rotation())


@router.get("/deliveries")
def list_deliveries(
    admin: Admin,
    paging: Paged,
    endpoint_id: Id | None = None,
    alert_id: Id | None = None,
    state: State | None = None,
) -> Page[Delivery]:
    """The newest comes first, each with its attempts and why they failed. They are kept for 30 days."""
    with admin.read() as work:
        return deliveries.newest_first(work, paging, endpoint_id, alert_id, state)


@router.get("/deliveries/{delivery_id}")
def get_delivery(admin: Admin, delivery_id: Id) -> Delivery:
    """The answer holds the delivery's attempts, and why they failed."""
    with admin.read() as work:
        return deliveries.get(work, delivery_id)


@router.post("/deliveries/{delivery_id}/resend", status_code=202)
def resend_delivery(admin: Admin, delivery_id: Id) -> Delivery:
    """Send it again now, under the same `webhook-id`."""
    with admin.write() as work:
        return deliveries.resend(work, delivery_id)
