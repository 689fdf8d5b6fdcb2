"""People's phones and duty, and the mail server and SMS account that reach those without one."""

from fastapi import Response

from oxiward_api.access import Admin, Member, Staff
from oxiward_core.base.fields import Id
from oxiward_core.care import home_links
from oxiward_core.database.paging import Paging
from oxiward_core.notify import duty, endpoints, gateways, subscriptions
from oxiward_web.home_context import home_page
from oxiward_web.patient_context import patient_page
from oxiward_web.rendering import page, page_router

router = page_router()


@router.get("/home/notifications")
def home_notifications(member: Member) -> Response:
    return home_page(member, "notifications")


@router.get("/phone")
def own_phone(staff: Staff) -> Response:
    with staff.read() as work:
        context = {
            "duty": next(iter(duty.everyone(work, staff.caller.id)), None),
            "left_unheard": duty.is_relied_on(work),
            "phones": subscriptions.own(work, Paging()).items,
            "endpoints": endpoints.of_person(work, staff.caller.id),
        }
    return page(staff, "phones/own.html", **context)


@router.get("/patients/{patient_id}/phones")
def phones_at_home(staff: Staff, patient_id: Id) -> Response:
    with staff.read() as work:
        phones = subscriptions.of_patient(work, patient_id, Paging()).items
        links = home_links.listed(work, patient_id, Paging()).items
        has_sms = gateways.get(work.conn).sms is not None
    staff.viewed("phones", patient_id)
    whose = {link.id: "Patient" if link.role == "patient" else f"Carer {link.name}" for link in links}
    return patient_page(staff, patient_id, "phones/patient.html", phones=phones, whose=whose, has_sms=has_sms)


@router.get("/admin/duty")
def duty_page(admin: Admin) -> Response:
    with admin.read() as work:
        duties, phones = duty.everyone(work), subscriptions.of_staff(work)
    return page(admin, "phones/duty.html", duties=duties, phones=phones)


@router.get("/admin/gateways")
def gateways_page(admin: Admin) -> Response:
    with admin.read() as work:
        given = gateways.get(work.conn)
    return page(admin, "phones/gateways.html", gateways=given)
