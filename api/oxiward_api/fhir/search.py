"""Finds resources, always from the caller's own patients."""

import re
from collections.abc import Iterator
from datetime import UTC
from itertools import chain
from typing import cast
from zoneinfo import ZoneInfo

from oxiward_api.fhir import history, resources
from oxiward_api.fhir.query import Query
from oxiward_api.fhir.resources import CATEGORIES, LOINC, VITALS, Resource
from oxiward_core.base.reading import VitalName
from oxiward_core.care import patients
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Invalid, NotFound
from oxiward_core.overview import lookups, minute_summaries

_OBSERVATION_ID = re.compile(r"(\w+)-(\d{1,14})-(spo2|pulse)-(\d{1,18})", re.ASCII)
_Position = tuple[int, VitalName, int]


def find_patients(work: UnitOfWork, query: Query) -> Iterator[Resource]:
    names, active = query.any_of("name"), query.ids("active")
    if active not in (None, ["true"], ["false"]):
        raise Invalid("active must be true or false.")
    rows = lookups.find_patients(
        work,
        query.cursor,
        ids=query.ids("_id"),
        record_numbers=query.ids("identifier"),
        names=names,
        admitted=active == ["true"] if active else None,
    )
    return map(resources.patient, rows)


def find_history(work: UnitOfWork, query: Query) -> Iterator[Resource]:
    """Of one of the kinds in `history`. An id is the patient's, a hyphen and a digit."""
    named, ids = _named(work, query), query.ids("_id")
    if ids is not None:
        named = [
            owner for each in ids if (owner := each.rpartition("-")[0]) and (named is None or owner in named)
        ]
    reached = query.cursor.rpartition("-")[0]
    resumed = [reached] if named is None or reached in named else []
    for row in chain(lookups.find_patients(work, ids=resumed), lookups.find_patients(work, reached, named)):
        for each in history.KINDS[query.resource](row):
            if (row.id != reached or each["id"] > query.cursor) and (ids is None or each["id"] in ids):
                yield each


def find_devices(work: UnitOfWork, query: Query) -> Iterator[Resource]:
    return map(
        resources.device, lookups.find_devices(work, query.cursor, query.ids("_id"), _named(work, query))
    )


def find_observations(work: UnitOfWork, query: Query) -> Iterator[Resource]:
    """A patient at a time, and each one's in order of time."""
    named = _named(work, query)
    query.period(UTC)  # a wrong date is refused even when there is no patient
    vitals = [name for name, vital in VITALS.items() if query.matches("code", LOINC, list(vital.codes))]
    if not vitals or not query.matches("category", CATEGORIES, ["vital-signs"]):
        return
    reached_patient, reached = _parse(query.cursor) if query.cursor else ("", None)
    if query.cursor and reached is None:
        raise Invalid("_cursor is not one that a next link gave.")
    ids = query.ids("_id")
    if ids is not None:
        named = [each for each in {_parse(one)[0] for one in ids} if named is None or each in named]
    resumed = [reached_patient] if named is None or reached_patient in named else []
    for subject in chain(
        lookups.find_patients(work, ids=resumed), lookups.find_patients(work, reached_patient, named)
    ):
        start, end = query.period(ZoneInfo(subject.timezone))
        if ids is not None:
            times = [position[0] for owner, position in map(_parse, ids) if position and owner == subject.id]
            start, end = max(start, min(times)), min(end, max(times))
        last = reached if subject.id == reached_patient else None
        if last:
            start, end = (start, min(end, last[0])) if query.newest_first else (max(start, last[0]), end)
        devices = lookups.devices_by_source(work, subject.id)
        for summary in minute_summaries.summaries(work, subject.id, vitals, start, end, query.newest_first):
            if ids is not None and resources.observation_id(subject.id, summary) not in ids:
                continue
            if not last or (summary[:3] < last if query.newest_first else summary[:3] > last):
                yield resources.observation(subject, summary, devices)


def read_observation(work: UnitOfWork, observation_id: str) -> Resource:
    patient_id, position = _parse(observation_id)
    if position:
        time, vital, _ = position
        for subject in lookups.find_patients(work, ids=[patient_id]):
            for summary in minute_summaries.summaries(work, patient_id, [vital], time, time):
                if summary[:3] == position:
                    return resources.observation(
                        subject, summary, lookups.devices_by_source(work, patient_id)
                    )
    raise NotFound("There is no such observation among your patients'.")


def _named(work: UnitOfWork, query: Query) -> list[str] | None:
    """A patient who is unknown is an error: an empty result would pass for one with nothing to report."""
    ids = query.ids("patient", "subject")
    return ids and [patients.get(work, each).id for each in ids]


def _parse(observation_id: str) -> tuple[str, _Position | None]:
    found = _OBSERVATION_ID.fullmatch(observation_id)
    return (found[1], (int(found[2]), cast(VitalName, found[3]), int(found[4]))) if found else ("", None)
