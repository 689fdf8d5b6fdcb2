"""Who on the ward hears of an event: the chain of endpoints and phones, step by step."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, case, func, select, true

from oxiward_core.accounts.scope import may_see
from oxiward_core.notify.notices import ENDINGS
from oxiward_core.rules.alert import RANK, Event, Severity
from oxiward_core.tables.accounts import api_tokens, people
from oxiward_core.tables.notify import duties, endpoints


class Listener(NamedTuple):
    id: str
    ward_id: str | None
    min_severity: Severity
    step: int
    kind: str = "webhook"
    person_id: str | None = None
    ward_ids: Sequence[str] | None = None
    """The wards that its person may see. None is every ward."""


WITH_PEOPLE = (
    endpoints.outerjoin(people, people.c.id == endpoints.c.person_id)
    .outerjoin(duties, duties.c.person_id == endpoints.c.person_id)
    .outerjoin(api_tokens, api_tokens.c.id == endpoints.c.token_id)
)
# A browser that is signed in with an API token is like a person who is always on duty.
OWNER = func.coalesce(endpoints.c.person_id, endpoints.c.token_id)
OWNERS_WARDS = func.coalesce(people.c.ward_ids, api_tokens.c.ward_ids)
ON_DUTY = func.coalesce(duties.c.on_duty, true())
LISTENING = (
    endpoints.c.enabled
    & endpoints.c.purpose.in_(("ward", "phone"))
    & (endpoints.c.person_id.is_(None) | (people.c.active & ON_DUTY))
    & api_tokens.c.revoked_at.is_(None)
)
"""Of WITH_PEOPLE: it would be told of an alert now. No patient's phone is, and nobody's who is off duty."""

# A phone is where its person is in the chain. What an admin has set up keeps a place of its own.
_ENABLED = (
    select(
        *endpoints.c["id", "ward_id"],
        *(
            func.coalesce(case((endpoints.c.purpose == "phone", duties.c[name])), endpoints.c[name])
            for name in ("min_severity", "step")
        ),
        endpoints.c.kind,
        OWNER,
        OWNERS_WARDS,
    )
    .select_from(WITH_PEOPLE)
    .where(LISTENING)
)
# The lock keeps an endpoint from being deleted under the transaction, which would undo a batch of frames.
_LOCKED = _ENABLED.with_for_update(read=True, key_share=True, of=endpoints)


def listeners(conn: Connection, *, lock: bool = False) -> list[Listener]:
    return [Listener._make(row) for row in conn.execute(_LOCKED if lock else _ENABLED)]


def covering(listeners: Sequence[Listener], ward_id: str | None, severity: Severity) -> list[Listener]:
    willing = [
        each
        for each in listeners
        if RANK[each.min_severity] <= RANK[severity] and may_see(each.ward_ids, ward_id)
    ]
    chain = [each for each in willing if each.ward_id in (None, ward_id)]
    # A patient in no ward is every ward's, rather than nobody's. One person's phone does not change that.
    return willing if ward_id is None and all(each.person_id for each in chain) else chain


def audience(
    event: Event, ward_id: str | None, listeners: Sequence[Listener], told: Collection[str]
) -> dict[str, bool]:
    """The endpoints that hear of an event, given those that were told of its alert before.

    True marks those that are sought out for it: the person who is named, and the next step.
    """
    alert = event.alert
    listeners = [each for each in listeners if may_see(each.ward_ids, ward_id)]
    sought = {each.id for each in listeners if each.person_id and each.person_id == event.person_id}
    if event.type == "alert.assigned" and (sought or not event.person_id):
        return dict.fromkeys(sorted(sought), True)
    chain, widest = covering(listeners, ward_id, alert.severity), covering(listeners, ward_id, "urgent")
    if not chain and (event.next_step or event.person_id or alert.kind == "call_back"):
        chain = widest
    reach = max(alert.reminders, min((each.step for each in chain), default=0))
    hearing = {each.id for each in chain if each.step <= reach or each.id in told}
    hearing.update(
        each.id
        for each in listeners
        if each.person_id and (each.id in told or each.person_id == alert.assignee_id)
    )
    if event.type in ENDINGS:
        hearing.update(told)
    elif event.next_step or (event.type == "alert.escalated" and event.person_id and not sought):
        reach = max([reach, *(each.step for each in widest if each.id in told and not each.person_id)])
        further = (each.step for each in widest if each.step > reach and each.id not in told)
        reach = min(further, default=reach)
        reached = {each.id for each in widest if each.step <= reach}
        sought |= reached - hearing - set(told)
        hearing |= reached
    hearing |= sought
    return {each.id: each.id in sought for each in listeners if each.id in hearing}
