"""Running the installation: its health, people, wards, tokens, devices and preferences."""

import re
from importlib.metadata import version
from typing import Literal

from fastapi import Request, Response

from oxiward_api.access import Admin, Staff
from oxiward_api.browser import base_url
from oxiward_api.routes.sign_on import CALLBACK
from oxiward_api.services import Paged
from oxiward_core.accounts import people, sign_on, tokens
from oxiward_core.base.fields import Id, zones
from oxiward_core.care import wards
from oxiward_core.database import shards
from oxiward_core.database.paging import MAX_LIMIT, Paging
from oxiward_core.devices import paired_devices
from oxiward_core.notify import endpoints, outbox
from oxiward_core.notify import health as delivery
from oxiward_core.operations import backup_schedule, exposure, health, liveness, safeguards
from oxiward_core.overview import ward_list
from oxiward_web.rendering import page, page_router

router = page_router()

ALL = Paging(MAX_LIMIT)
DEVICES_SHOWN = 200


@router.get("/admin")
def health_page(admin: Admin, request: Request) -> Response:
    with admin.read() as work:
        alive, lags = liveness.alive(work.conn, work.now), health.lags(work.conn, work.now)
        context = {
            "workers": len(alive.get("ingest", ())),
            "lacks_key": any(alive.get("keys", {}).values()),
            "admitting": "gate" in alive,
            "lag": max(lags.values()) if len(lags) == shards.COUNT else None,
            "notifying": delivery.notifier_running(work.conn, work.now),
            "waiting": delivery.depth(work.conn),
            "endpoints": [each for each in endpoints.in_chain_order(work, ALL).items if each.enabled],
            "wards": (every_ward := wards.listed(work)),
            "unheard": outbox.unheard(work.conn, [*(ward.id for ward in every_ward), None]),
            "warnings": safeguards.warnings(work.conn, admin.services.settings, work.now),
            "backup": backup_schedule.last_good(work.conn, work.now),
            "counts": ward_list.counts(work),
            "database": {"sqlite": "SQLite", "postgresql": "PostgreSQL"}[work.conn.dialect.name],
        }
    settings = admin.services.settings
    found = list(exposure.warnings(settings))
    visitor = request.client.host if request.client else ""
    if settings.trusted_proxies and visitor not in re.split(
        "[ ,]+", request.headers.get("x-forwarded-for", "-")
    ):
        found.append(exposure.PROXY_SILENT)
    return page(
        admin,
        "admin/health.html",
        version=version("oxiward"),
        settings=settings,
        exposure=exposure,
        exposed=found,
        **context,
    )


@router.get("/admin/people")
def people_page(admin: Admin) -> Response:
    with admin.read() as work:
        everyone, every_ward = people.listed(work, ALL).items, wards.listed(work)
    everyone.sort(key=lambda person: (not person.active, person.name.casefold()))
    return page(admin, "admin/people.html", people=everyone, wards=every_ward)


@router.get("/admin/people/{person_id}")
def person_page(admin: Admin, person_id: Id) -> Response:
    with admin.read() as work:
        person, every_ward = people.get(work, person_id), wards.listed(work)
    return page(admin, "admin/person.html", person=person, wards=every_ward)


@router.get("/admin/sign-on")
def sign_on_page(admin: Admin, request: Request) -> Response:
    with admin.read() as work:
        context = {"groups": sign_on.groups(work.conn), "wards": wards.listed(work)}
    callback = base_url(request) + CALLBACK
    return page(admin, "admin/sign_on.html", settings=admin.services.settings, callback=callback, **context)


@router.get("/admin/wards")
def wards_page(admin: Admin) -> Response:
    with admin.read() as work:
        every_ward = wards.listed(work)
        counts = {ward.id: ward_list.counts(work, ward_list.Filter(ward_id=ward.id)) for ward in every_ward}
    return page(admin, "admin/wards.html", wards=every_ward, counts=counts)


@router.get("/admin/tokens")
def tokens_page(admin: Admin, paging: Paged) -> Response:
    with admin.read() as work:
        issued, every_ward = tokens.listed(work, paging), wards.listed(work)
    return page(admin, "admin/tokens.html", tokens=issued, wards=every_ward)


@router.get("/admin/devices")
def devices_page(admin: Admin, paging: Paged, show: Literal["paired", "past"] = "paired") -> Response:
    with admin.read() as work:
        found = paired_devices.listed(work, Paging(DEVICES_SHOWN, paging.cursor), active=show == "paired")
    admin.viewed("devices")
    return page(admin, "admin/devices.html", devices=found, show=show)


@router.get("/devices/{device_id}/calibration")
def calibration_page(staff: Staff, device_id: Id) -> Response:
    with staff.read() as work:
        device = paired_devices.get(work, device_id)
    staff.viewed("devices", device.patient_id)
    return page(staff, "admin/calibration.html", device=device)


@router.get("/admin/preferences")
def preferences_page(admin: Admin) -> Response:
    return page(admin, "admin/preferences.html", zones=sorted(zones()))
