"""A member of staff's own account."""

from fastapi import Response

from oxiward_api.access import Staff
from oxiward_core.accounts import people, second_factor, sessions
from oxiward_core.care import wards
from oxiward_core.database.paging import MAX_LIMIT, Paging
from oxiward_web.rendering import page, page_router

router = page_router()


@router.get("/account")
def account_page(staff: Staff) -> Response:
    with staff.read() as work:
        signed_in, mine = sessions.listed(work, Paging(MAX_LIMIT)).items, wards.listed(work)
        person = people.get(work, staff.caller.id) if staff.session else None
        codes_left = second_factor.recovery_codes_left(work.conn, staff.caller.id)
    context = {"sessions": signed_in, "wards": mine, "person": person, "codes_left": codes_left}
    return page(staff, "admin/account.html", **context)
