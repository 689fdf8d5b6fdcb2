"""Where alerts are sent, and what became of each message."""

from typing import Literal

from fastapi import Response

from oxiward_api.access import Admin
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id, Line
from oxiward_core.care import wards
from oxiward_core.database.paging import Paging
from oxiward_core.notify import deliveries, duty, endpoints, gateways
from oxiward_web.rendering import page, page_router

router = page_router("/admin")

DELIVERIES_SHOWN = 50


@router.get("/endpoints")
def endpoints_page(admin: Admin) -> Response:
    with admin.read() as work:
        chain, every_ward = endpoints.in_chain_order(work, Paging()).items, wards.listed(work)
        duties, given = duty.everyone(work), gateways.get(work.conn)
    return page(
        admin, "admin/endpoints.html", endpoints=chain, wards=every_ward, duties=duties, gateways=given
    )


@router.get("/endpoints/{endpoint_id}")
def endpoint_page(admin: Admin, endpoint_id: Id) -> Response:
    with admin.read() as work:
        endpoint, every_ward = endpoints.get(work, endpoint_id), wards.listed(work)
        log = deliveries.newest_first(work, Paging(10), endpoint_id)
        duties = duty.everyone(work)
    return page(
        admin, "admin/endpoint.html", endpoint=endpoint, wards=every_ward, deliveries=log, duties=duties
    )


@router.get("/deliveries")
def deliveries_page(
    admin: Admin,
    paging: Paged,
    endpoint: Line = "",
    alert: Line = "",
    state: deliveries.State | Literal[""] = "",
) -> Response:
    with admin.read() as work:
        chain = endpoints.in_chain_order(work, Paging()).items
        shown = Paging(DELIVERIES_SHOWN, paging.cursor)
        log = deliveries.newest_first(work, shown, endpoint, alert, state or None)
    wanted = {"endpoint": endpoint, "alert": alert, "state": state}
    return page(admin, "admin/deliveries.html", endpoints=chain, deliveries=log, wanted=wanted)
