"""People's own phones: Web Push, reminders by SMS, and who is on duty."""

from fastapi import Request

from oxiward_api.access import Admin, Member, Staff
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id
from oxiward_core.database.paging import Page
from oxiward_core.languages import choosing
from oxiward_core.notify import duty, push_key, subscriptions
from oxiward_core.notify.addresses import Policy
from oxiward_core.notify.duty import Duty, DutyChanges, OwnDuty
from oxiward_core.notify.push_key import PushKey
from oxiward_core.notify.subscriptions import NewNumber, NewSubscription, Subscription

router = api_router(prefix="/api/v1", tags=["Phones"])


@router.get("/push/key")
def get_push_key(member: Member) -> PushKey:
    """A browser subscribes with this public key, and a push service checks each push by it."""
    return push_key.public(member.services.database)


@router.post("/push/key")
def replace_push_key(admin: Admin) -> PushKey:
    """Do this if the key is lost or has leaked.

    Every subscription ends, and each phone must subscribe again.
    """
    with admin.write() as work:
        return subscriptions.replace_key(work)


@router.post("/push/subscriptions", status_code=201)
def subscribe(member: Member, request: Request, body: NewSubscription) -> Subscription:
    """Send pushes to this browser, for the person or the home link that it is signed in with."""
    member.refuse_a_display("change phones or duty")
    policy, headers = Policy(member.services.settings.webhook_allow), request.headers
    languages = choosing.accepted(headers.get("accept-language", ""))
    with member.write() as work:
        return subscriptions.subscribe(work, body, policy, headers.get("user-agent", ""), languages)


@router.get("/push/subscriptions")
def list_own_subscriptions(member: Member, paging: Paged) -> Page[Subscription]:
    """The newest comes first. One that has ended is listed for 30 days, with the cause."""
    with member.read() as work:
        found = subscriptions.own(work, paging)
    if member.caller.patient_id:
        member.viewed("phones", member.caller.patient_id)
    return found


@router.delete("/push/subscriptions/{subscription_id}", status_code=204)
def end_subscription(member: Member, subscription_id: Id) -> None:
    """Anyone can end their own.

    Staff can also end a patient's, SMS included, and an admin can end anybody's.
    """
    member.refuse_a_display("change phones or duty")
    with member.write() as work:
        subscriptions.end(work, subscription_id)


@router.post("/push/subscriptions/{subscription_id}/test", status_code=202)
def send_test_to_phone(member: Member, subscription_id: Id) -> Subscription:
    """Queue a test, which is tried once, off duty too. `last_test` tells how it went."""
    with member.write() as work:
        return subscriptions.send_test(work, subscription_id)


@router.get("/patients/{patient_id}/phones")
def list_phones_of_patient(staff: Staff, patient_id: Id, paging: Paged) -> Page[Subscription]:
    """The list holds the patient's and the carers' push subscriptions, and the numbers that get SMS."""
    with staff.read() as work:
        found = subscriptions.of_patient(work, patient_id, paging)
    staff.viewed("phones", patient_id)
    return found


@router.post("/patients/{patient_id}/phones", status_code=201)
def add_sms_number(staff: Staff, patient_id: Id, body: NewNumber) -> Subscription:
    """Tell a number by SMS what a smartphone is told by push, until discharge."""
    with staff.write() as work:
        return subscriptions.add_number(work, patient_id, body)


@router.get("/me/duty")
def get_own_duty(staff: Staff) -> Duty:
    """Everyone starts on duty, at step 0."""
    with staff.read() as work:
        return duty.get(work, staff.caller.id)


@router.put("/me/duty")
def set_own_duty(staff: Staff, body: OwnDuty) -> Duty:
    """While you are off duty, none of your phones or addresses is paged."""
    staff.refuse_a_display("change phones or duty")
    with staff.write() as work:
        return duty.set_own(work, body)


@router.patch("/people/{person_id}/duty")
def change_duty(admin: Admin, person_id: Id, body: DutyChanges) -> Duty:
    """Give a person's phones their step of the chain, or put the person on or off duty."""
    with admin.write() as work:
        return duty.change(work, person_id, body)
