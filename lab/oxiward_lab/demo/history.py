"""Fills an empty database with the cast and their last hours, through the same intake as live frames."""

import random
from typing import Any

import msgspec
from sqlalchemy import Connection

from oxiward_core import intake
from oxiward_core.accounts import preferences, setup
from oxiward_core.base.time_units import DAY, HOUR, MINUTE, SECOND
from oxiward_core.care import answering, home_links, patients, wards
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import SYSTEM, Caller, UnitOfWork
from oxiward_core.devices import pairings
from oxiward_core.errors import Conflict
from oxiward_core.monitors import storage
from oxiward_core.observations import records
from oxiward_core.overview import ward_list
from oxiward_lab.demo.scenarios import CAST, WARDS, Role

HISTORY = 6 * HOUR
STEP = 4 * SECOND
FRAME_SPAN = 10 * MINUTE


class Staged(msgspec.Struct):
    sign_in_path: str
    home_path: str
    devices: list[dict[str, Any]]
    """Each role's broker credential and limits, in the cast's order."""


def stage(conn: Connection, now: int) -> Staged:
    system = UnitOfWork(conn, SYSTEM, now)
    if any(ward_list.counts(system).values()) or wards.listed(system):
        raise Conflict("That folder already holds a ward, and the demo needs an empty one.")
    admin = setup.add_simulated(system, "Simulated admin", "admin")
    person = setup.add_simulated(system, "Simulated nurse", "clinician")
    nurse = Caller(person.id, person.name, "admin")
    preferences.change(system, preferences.Preferences(service_name="Oxiward demo"))
    ward_ids = [wards.save(system, wards.WardDetails(name=name, phone="555-0100")).id for name in WARDS]

    paired: list[dict[str, Any]] = []
    for number, role in enumerate(CAST, 1):
        admitted = UnitOfWork(conn, nurse, now - HISTORY - (role.day - 1) * DAY)
        details = patients.NewPatient(
            name=f"Simulated patient {number:02}",
            record_number=f"SIM-{number:04}",
            ward_id=ward_ids[number % 2],
            notes=role.story,
            simulated=True,
            **role.details,
        )
        patient = patients.enrol(admitted, details)
        for at in range(admitted.now, now - HISTORY, DAY // 2):
            spo2, pulse = role.vitals((at - now) / SECOND)
            spot_check = records.NewObservation(spo2=round(spo2), pulse=round(pulse))
            records.record(UnitOfWork(conn, nurse, at), patient.id, spot_check)
        code = pairings.new_code(UnitOfWork(conn, nurse, now - HISTORY), patient.id).code
        pairing, password = pairings.pair(conn, code, f"simulated-{number:02}", now - HISTORY)
        _live_through(conn, role, pairing, nurse, now)
        paired.append(
            {
                "patient_id": patient.id,
                "client_id": pairing.client_id,
                "username": pairing.id,
                "password": password,
                "topic": pairing.topic,
                "limits": patient.limits,
            }
        )
    home = home_links.create(system, paired[1]["patient_id"], home_links.NewHomeLink(role="patient"), "")
    return Staged(setup.demo_path(system, admin), home.url, paired)


def _live_through(conn: Connection, role: Role, pairing: pairings.Pairing, nurse: Caller, now: int) -> None:
    rng = random.Random(role.story)
    end = int(min(now, now + role.silent_from * SECOND))
    observed_at = now - HISTORY + 24 * FRAME_SPAN
    for start in range(now - HISTORY, end, FRAME_SPAN):
        times = range(start, min(start + FRAME_SPAN, end), STEP)
        frame = _frame(role, [(time - now) / SECOND for time in times], rng) | {"t": start}
        intake.take(conn, [intake.Message(pairing.topic, msgspec.json.encode(frame), times[-1])], times[-1])
        if start == observed_at:
            full_set = records.NewObservation(
                temperature=round(rng.uniform(36.4, 37.9), 1),
                resp=rng.randint(14, 19),
                systolic=rng.randint(114, 142),
                diastolic=rng.randint(68, 88),
                consciousness="alert",
            )
            records.record(UnitOfWork(conn, nurse, times[-1]), pairing.patient_id, full_set)
    for alert in answering.listed(
        UnitOfWork(conn, nurse, now), Paging(), pairing.patient_id, open=False
    ).items:
        answer = answering.Answer(note="Rang the patient: a coughing fit, now settled.")
        answering.acknowledge(UnitOfWork(conn, nurse, now), alert.id, answer)
    with storage.changing(conn, pairing.patient_id, now) as monitor:
        monitor.meet_deadlines(now)


def _frame(role: Role, seconds: list[float], rng: random.Random) -> dict[str, Any]:
    vitals = [role.vitals(second) for second in seconds]
    return {
        "v": 1,
        "dt": STEP,
        "spo2": [
            round(min(100, spo2 + role.glitch(second) + rng.gauss(0, 0.15)), 1)
            for second, (spo2, _) in zip(seconds, vitals, strict=True)
        ],
        "pulse": [round(pulse + rng.gauss(0, 1.5 + 15 * role.irregular), 1) for _, pulse in vitals],
        "pi": [round(rng.gauss(2, 0.05), 2) for _ in seconds],
        "quality": [rng.randint(88, 99) for _ in seconds],
        "resp": [round(pulse / 5) for _, pulse in vitals],
        "battery": role.battery,
    }
