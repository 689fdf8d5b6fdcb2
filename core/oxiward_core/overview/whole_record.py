"""Everything held about one patient, as one JSON document, for when they ask for their data."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import msgspec

from oxiward_core.care import (
    answering,
    contacts,
    home_links,
    messages,
    past_stays,
    patients,
    round_ticks,
    timeline,
)
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.devices import paired_devices
from oxiward_core.notify import subscriptions
from oxiward_core.observations import records
from oxiward_core.overview import reading_list
from oxiward_core.readings import waves

_Lister = Callable[[UnitOfWork, Paging], Page[Any]]


def as_json(read: Callable[[], AbstractContextManager[UnitOfWork]], patient_id: str) -> Iterator[bytes]:
    """Streams, a page to a transaction, so that a slow download holds nothing open."""
    with read() as work:
        patient, is_staff = patients.get(work, patient_id), work.caller.is_staff
    sections: dict[str, _Lister] = {
        "alerts": partial(answering.listed, patient_id=patient_id),
        "devices": partial(paired_devices.listed, patient_id=patient_id),
        "links": lambda work, paging: home_links.listed(work, patient_id, paging),
        "messages": lambda work, paging: messages.listed(work, patient_id, paging),
        "observations": lambda work, paging: records.listed(work, patient_id, paging),
        "phones": lambda work, paging: subscriptions.of_patient(work, patient_id, paging),
        "readings": lambda work, paging: reading_list.page(work, patient_id, paging),
        "stays": lambda work, paging: past_stays.listed(work, patient_id, paging),
        "waves": lambda work, paging: waves.after(work.conn, patient_id, 0, paging),
    }
    if is_staff:
        sections["round_ticks"] = lambda work, paging: round_ticks.listed(work, patient_id, paging)
        sections["contacts"] = lambda work, paging: contacts.listed(work, patient_id, paging)
        sections["call_backs"] = lambda work, _: contacts.waiting_call_backs(work, patient_id)
        sections["timeline"] = lambda work, paging: timeline.events(work, patient_id, paging)
        sections["alert_events"] = lambda work, paging: answering.events_of_patient(work, patient_id, paging)
    yield b'{"patient":' + patient.model_dump_json().encode()
    for name, lister in sections.items():
        yield b"," + msgspec.json.encode(name) + b":["
        cursor, separator = None, b""
        while True:
            with read() as work:
                page = lister(work, Paging(cursor=cursor))
            if page.items:
                yield separator + b",".join(item.model_dump_json().encode() for item in page.items)
            cursor, separator = page.next, b","
            if cursor is None:
                break
        yield b"]"
    yield b"}"
