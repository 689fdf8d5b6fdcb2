"""Looks up the caller's patients and their devices as another system asks for them: by id, in order of id."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from sqlalchemy import Row, Select, literal, or_, select

from oxiward_core.care import patient_search
from oxiward_core.care.patients import WITHHELD
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.tables.patients import pairings, patients
from oxiward_core.tables.readings import sources

Record = Row[*tuple[Any, ...]]
_BATCH = 200


def find_patients(
    work: UnitOfWork,
    after: str = "",
    ids: Sequence[str] | None = None,
    record_numbers: Sequence[str] | None = None,
    names: Sequence[Collection[str]] = (),
    admitted: bool | None = None,
    typed: str = "",
) -> Iterator[Record]:
    """Each list matches any one of its items; None matches everything. `names` is several such lists."""
    withheld = WITHHELD.get(work.caller.role, ())
    columns = (literal("").label(each.name) if each.name in withheld else each for each in patients.c)
    query = select(*columns).where(work.caller.sees(), patient_search.matching(typed))
    if ids is not None:
        query = query.where(patients.c.id.in_(ids))
    if record_numbers is not None:
        query = query.where(patients.c.record_number.in_(record_numbers))
    for any_of in names:
        query = query.where(or_(*(patient_search.named(name) for name in any_of)))
    if admitted is not None:
        query = query.where(patients.c.discharged_at.is_(None) == admitted)
    return _in_order(work, query, after)


def find_devices(
    work: UnitOfWork,
    after: str = "",
    ids: Sequence[str] | None = None,
    patient_ids: Sequence[str] | None = None,
) -> Iterator[Record]:
    query = select(pairings).join(patients, patients.c.id == pairings.c.patient_id).where(work.caller.sees())
    if ids is not None:
        query = query.where(pairings.c.id.in_(ids))
    if patient_ids is not None:
        query = query.where(pairings.c.patient_id.in_(patient_ids))
    return _in_order(work, query, after)


def devices_by_source(work: UnitOfWork, patient_id: str) -> dict[int, str]:
    """A pairing's source is made with it, at the same moment."""
    made_together = (sources.c.patient_id == pairings.c.patient_id) & (
        sources.c.created_at == pairings.c.paired_at
    )
    query = select(sources.c.key, pairings.c.id).join(pairings, made_together)
    found = work.conn.execute(
        query.where(sources.c.kind == "device", pairings.c.patient_id == patient_id)
    ).all()
    keys = [key for key, _ in found]
    return {key: device_id for key, device_id in found if keys.count(key) == 1}


def _in_order(work: UnitOfWork, query: Select[*tuple[Any, ...]], after: str) -> Iterator[Record]:
    id = query.selected_columns.id
    while rows := work.conn.execute(query.where(id > after).order_by(id).limit(_BATCH)).all():
        yield from rows
        after = rows[-1].id
