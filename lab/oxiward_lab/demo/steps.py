"""What people did before the demo began, each so many minutes before, through the ward's own functions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sqlalchemy import Connection

from oxiward_core.care import answering, contacts, messages, patients, round_ticks, timeline
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.monitors import call_backs, storage
from oxiward_core.observations import records
from oxiward_core.rules.calls import Outcome


class Staff(NamedTuple):
    nurse: Caller
    doctor: Caller


@dataclass(frozen=True)
class Scene:
    conn: Connection
    staff: Staff
    patient: patients.Patient
    now: int

    def at(self, moment: int) -> "Scene":
        return replace(self, now=moment)

    @property
    def nurse(self) -> UnitOfWork:
        return UnitOfWork(self.conn, self.staff.nurse, self.now)

    @property
    def home(self) -> UnitOfWork:
        caller = Caller("simulated", self.patient.name, "patient", patient_id=self.patient.id)
        return UnitOfWork(self.conn, caller, self.now)

    def meet_deadlines(self) -> None:
        """What a running server would have done by now."""
        with storage.changing(self.conn, self.patient.id, self.now) as monitor:
            monitor.meet_deadlines(self.now)
            call_backs.raise_due(self.conn, {self.patient.id: monitor}, self.now)


class Step(NamedTuple):
    minutes_ago: float
    act: Callable[[Scene], object]


def call(ago: float, outcome: Outcome, note: str = "", again: int | None = None) -> Step:
    def act(scene: Scene) -> None:
        made = contacts.NewContact(outcome=outcome, note=note, call_back_minutes=again)
        contacts.record(scene.nurse, scene.patient.id, made)

    return Step(ago, act)


def deadlines(ago: float) -> Step:
    return Step(ago, Scene.meet_deadlines)


def check(ago: float, **typed: Any) -> Step:
    """Typed at home."""
    return Step(
        ago, lambda scene: records.record(scene.home, scene.patient.id, records.NewObservation(**typed))
    )


def observe(ago: float, **typed: Any) -> Step:
    return Step(
        ago, lambda scene: records.record(scene.nurse, scene.patient.id, records.NewObservation(**typed))
    )


def note(ago: float, text: str) -> Step:
    return Step(ago, lambda scene: timeline.record(scene.nurse, scene.patient.id, "note.added", text))


def write(ago: float, text: str) -> Step:
    return Step(
        ago, lambda scene: messages.send(scene.home, scene.patient.id, messages.NewMessage(text=text))
    )


def reply(ago: float, text: str) -> Step:
    def act(scene: Scene) -> None:
        unread = [each.id for each in messages.new_to_caller(scene.nurse, scene.patient.id)]
        sent = messages.send(scene.nurse, scene.patient.id, messages.NewMessage(text=text, read=unread))
        messages.mark_read(scene.home, scene.patient.id, messages.Seen(ids=[sent.id]))

    return Step(ago, act)


def see_falls(ago: float) -> Step:
    return Step(
        ago,
        lambda scene: answering.acknowledge_ended_falls(scene.nurse, scene.patient.id, answering.Answer()),
    )


def welcome(ago: float) -> Step:
    return Step(
        ago, lambda scene: round_ticks.add(scene.nurse, scene.patient.id, round_ticks.NewTick(task="welcome"))
    )


def escalate(ago: float, why: str) -> Step:
    def act(scene: Scene) -> None:
        opened = answering.listed(scene.nurse, Paging(), scene.patient.id, open=True, kind="symptom").items
        asked = answering.Escalation(note=why, person_id=scene.staff.doctor.id)
        answering.escalate(scene.nurse, opened[0].id, asked)

    return Step(ago, act)
