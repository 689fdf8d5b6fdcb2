"""Who viewed and changed what."""

from itertools import islice

from fastapi import Response

from oxiward_api.access import Admin
from oxiward_api.services import Paged
from oxiward_core.accounts import audit, people, preferences, tokens
from oxiward_core.base.fields import Line
from oxiward_core.database.paging import MAX_LIMIT, Paging
from oxiward_core.overview import lookups
from oxiward_web.date_range import Days
from oxiward_web.rendering import page, page_router

router = page_router("/admin")

ENTRIES_SHOWN = 100
MATCHES_SHOWN = 20


@router.get("/audit")
def audit_page(
    admin: Admin,
    paging: Paged,
    days: Days,
    patient: Line = "",
    actor: Line = "",
    action: Line = "",
) -> Response:
    """`patient` is an id, which outlives erasure, or part of a name or record number."""
    with admin.read() as work:
        start, end = days.span(preferences.get(work.conn).timezone)
        matches = list(islice(lookups.find_patients(work, typed=patient), MATCHES_SHOWN)) if patient else []
        found = audit.search(
            work,
            Paging(ENTRIES_SHOWN, paging.cursor),
            patient_id=matches[0].id if len(matches) == 1 else patient,
            actor_id=actor,
            action=action.lower().replace(" ", "."),
            start=start,
            end=end,
        )
        about = list({entry.patient_id for entry in found.items if entry.patient_id})
        names = {row.id: row.name for row in lookups.find_patients(work, ids=about)}
        actors = {person.id: person.name for person in people.listed(work, Paging(MAX_LIMIT)).items}
        actors |= {token.id: f"{token.name} (token)" for token in tokens.listed(work, Paging()).items}
    admin.viewed("audit")
    if actor and actor not in actors:
        actors[actor] = found.items[0].actor_name if found.items else actor
    wanted = {"patient": patient, "actor": actor, "action": action, "from": days.first, "to": days.last}
    context = {"entries": found, "names": names, "actors": actors, "matches": matches, "wanted": wanted}
    return page(admin, "admin/audit.html", **context)
