"""Fills an empty database with the cast and their last days, through the same intake as live frames."""

import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import msgspec
from sqlalchemy import Connection

from oxiward_core import intake
from oxiward_core.accounts import preferences, setup
from oxiward_core.base.time_units import DAY, HOUR, MINUTE, SECOND
from oxiward_core.care import home_links, patients, wards
from oxiward_core.database.unit_of_work import SYSTEM, Caller, UnitOfWork
from oxiward_core.devices import pairings
from oxiward_core.errors import Conflict
from oxiward_core.overview import ward_list
from oxiward_lab.demo import past, people, steps
from oxiward_lab.demo.scenarios import CAST, WARDS, Role
from oxiward_lab.demo.steps import Scene, Staff

HISTORY = 6 * HOUR
STEP = 4 * SECOND
FRAME_SPAN = 10 * MINUTE
BACKLOG, BACKLOG_STEP = 18 * HOUR, 2 * MINUTE  # before that, sparsely, so that the demo starts quickly

_Moment = tuple[int, Callable[[Scene], object]]


class Staged(msgspec.Struct):
    sign_in_path: str
    home_path: str
    devices: list[dict[str, Any]]
    """The broker credential and limits of each role that has a device, in the cast's order."""


def stage(conn: Connection, now: int) -> Staged:
    system = UnitOfWork(conn, SYSTEM, now)
    if any(ward_list.counts(system).values()) or wards.listed(system):
        raise Conflict("That folder already holds a ward, and the demo needs an empty one.")
    admin = setup.add_simulated(system, "Simulated admin", "admin")
    nurse, doctor = (
        setup.add_simulated(system, f"Simulated {job}", "clinician") for job in ("nurse", "doctor")
    )
    staff = Staff(Caller(nurse.id, nurse.name, "admin"), Caller(doctor.id, doctor.name, "admin"))
    preferences.change(
        system,
        preferences.Preferences(
            service_name="Oxiward demo", languages=["en", "pl"], emergency_number=people.EMERGENCY_NUMBER
        ),
    )
    ward_ids = [
        wards.save(system, wards.WardDetails(name=name, phone=people.WARD_PHONE)).id for name in WARDS
    ]
    past.add(conn, staff, ward_ids, now)

    paired: list[dict[str, Any]] = []
    for number, role in enumerate(CAST, 1):
        # Counted from midnight, so that the day of the stay is the same at any hour.
        admitted_at = min(now - now % DAY - (role.day - 1) * DAY + 10 * HOUR, now - HOUR)
        record = people.record(
            number, admitted_at, ward_id=ward_ids[number % 2], notes=role.story, **role.details
        )
        patient = patients.enrol(UnitOfWork(conn, staff.nurse, admitted_at), record)
        moments = [*_routine(role, patient, now), *_scripted(role, now)]
        if role.has_device:
            device = _Device(role, f"simulated-{number:02}", admitted_at, now)
            moments += device.moments()
            paired.append(device.credential)
        for at, act in sorted(moments, key=lambda moment: moment[0]):
            act(Scene(conn, staff, patient, at))
        Scene(conn, staff, patient, now).meet_deadlines()
    home = home_links.create(system, paired[1]["patient_id"], home_links.NewHomeLink(role="patient"), "")
    return Staged(setup.demo_path(system, admin), home.url, paired)


def _routine(role: Role, patient: patients.Patient, now: int) -> Iterator[_Moment]:
    """The welcome, typed checks until any device took over, yesterday's call, and a set of observations."""
    rng, admitted_at, midnight = random.Random(role.story), patient.admitted_at, now - now % DAY
    hours = [int(time[:2]) for time in patient.spot_check_times][:: 2 if role.has_device else 1]
    days = range(admitted_at - admitted_at % DAY, now, DAY)
    until = now - HISTORY - BACKLOG if role.has_device else now
    for at in (admitted_at, *(day + hour * HOUR for day in days for hour in hours)):
        if admitted_at <= at < until:
            spo2, pulse = role.vitals((at - now) / SECOND)
            yield at, steps.check(0, spo2=round(spo2), pulse=round(pulse)).act
    if role.day == 1:
        return
    yield admitted_at + 20 * MINUTE, steps.welcome(0).act
    yield midnight - DAY + 11 * HOUR, steps.call(0, "spoke", "Daily call: no new symptoms.").act
    if role.has_device:
        full_set = steps.observe(
            0,
            temperature=round(rng.uniform(36.4, 37.9), 1),
            resp=rng.randint(14, 19),
            systolic=rng.randint(114, 142),
            diastolic=rng.randint(68, 88),
            consciousness="alert",
        )
        yield now - 2 * HOUR, full_set.act


def _scripted(role: Role, now: int) -> Iterator[_Moment]:
    for step in role.script:
        # Not before midnight, or a demo in the small hours would show a round with nothing done.
        yield max(now - int(step.minutes_ago * MINUTE), now - now % DAY), step.act


class _Device:
    def __init__(self, role: Role, hardware_id: str, admitted_at: int, now: int) -> None:
        self.role, self.hardware_id, self.now = role, hardware_id, now
        self.worn_from = max(admitted_at, now - HISTORY - BACKLOG)
        self.rng = random.Random(role.story)
        self.credential: dict[str, Any] = {}

    def moments(self) -> Iterator[_Moment]:
        began, end = self.now - HISTORY, int(min(self.now, self.now + self.role.silent_from * SECOND))
        yield self.worn_from, self._pair
        yield began, partial(self._send, range(self.worn_from, began, BACKLOG_STEP))
        for start in range(began, end, FRAME_SPAN):
            times = range(start, min(start + FRAME_SPAN, end), STEP)
            yield times[-1], partial(self._send, times)

    def _pair(self, scene: Scene) -> None:
        code = pairings.new_code(scene.nurse, scene.patient.id).code
        pairing, password = pairings.pair(scene.conn, code, self.hardware_id, scene.now)
        self.credential.update(
            patient_id=scene.patient.id,
            client_id=pairing.client_id,
            username=pairing.id,
            password=password,
            topic=pairing.topic,
            limits=scene.patient.limits,
        )

    def _send(self, times: range, scene: Scene) -> None:
        seconds = [(time - self.now) / SECOND for time in times]
        frame = msgspec.json.encode(_frame(self.role, seconds, times.step, self.rng) | {"t": times[0]})
        intake.take(scene.conn, [intake.Message(self.credential["topic"], frame, scene.now)], scene.now)


def _frame(role: Role, seconds: list[float], step: int, rng: random.Random) -> dict[str, Any]:
    vitals = [role.vitals(second) for second in seconds]
    frame = {
        "v": 1,
        "dt": step,
        "spo2": [
            round(min(100, spo2 + role.glitch(second) + rng.gauss(0, 0.15)), 1)
            for second, (spo2, _) in zip(seconds, vitals, strict=True)
        ],
        "pulse": [round(pulse + rng.gauss(0, 1.5 + 15 * role.irregular), 1) for _, pulse in vitals],
        "pi": [round(rng.gauss(2, 0.05), 2) for _ in seconds],
    }
    if role.bluetooth:  # such an oximeter sends no more
        return frame
    return frame | {
        "quality": [rng.randint(88, 99) for _ in seconds],
        "resp": [round(pulse / 5) for _, pulse in vitals],
        "battery": role.battery,
    }
