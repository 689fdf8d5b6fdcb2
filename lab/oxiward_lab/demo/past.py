"""Stays that are over, so that the lead's report and the discharge letter have something to show."""

import random
from collections.abc import Sequence

from sqlalchemy import Connection

from oxiward_core.base.time_units import DAY, HOUR, MINUTE
from oxiward_core.care import past_stays, patients, stays
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_lab.demo import people, steps
from oxiward_lab.demo.steps import Scene, Staff

STAYS = 14
FIRST_NUMBER = 51


def add(conn: Connection, staff: Staff, ward_ids: Sequence[str], now: int) -> None:
    """The last of them ended earlier in this shift."""
    rng = random.Random(1)
    for turn in range(STAYS):
        ended_at, days = now - 3 * HOUR - turn * 53 * HOUR, rng.randint(3, 9)
        admitted_at = ended_at - days * DAY - HOUR
        record = people.record(
            FIRST_NUMBER + turn, admitted_at, ward_id=ward_ids[turn % 2], monitoring="spot_checks"
        )
        patient = patients.enrol(UnitOfWork(conn, staff.nurse, admitted_at), record)
        scene = Scene(conn, staff, patient, admitted_at)
        for day in range(days):
            today = scene.at(admitted_at + day * DAY)
            if day == 1 and turn % 3 != 1:
                _dip(today, rng.choice((91, 93)), rng)
            steps.check(0, spo2=min(95 + day // 2, 98), pulse=92 - 3 * day + rng.randint(-3, 3)).act(
                today.at(today.now + HOUR)
            )
        _end(scene.at(ended_at), "admitted_to_hospital" if turn % 5 == 3 else "recovered", rng)


def _dip(scene: Scene, spo2: int, rng: random.Random) -> None:
    steps.check(0, spo2=spo2, pulse=101).act(scene)
    rung = scene.at(scene.now + rng.randint(2, 8 if spo2 < 92 else 25) * MINUTE)
    steps.call(0, "spoke", "Breathless on the stairs. To rest, and measure again.").act(rung)


def _end(scene: Scene, outcome: past_stays.Outcome, rng: random.Random) -> None:
    if outcome == "recovered":
        steps.check(0, spo2=98, pulse=70).act(scene.at(scene.now - 30 * MINUTE))
        ending = stays.Discharge(outcome=outcome, letter_text="Recovered at home. No follow-up is needed.")
    else:
        fell = scene.at(scene.now - 50 * MINUTE)
        steps.check(0, spo2=88, pulse=112).act(fell)
        steps.call(0, "ambulance_called").act(fell.at(fell.now + rng.randint(2, 6) * MINUTE))
        ending = stays.Discharge(outcome=outcome, reason="Taken to hospital by ambulance.")
    stays.discharge(scene.nurse, scene.patient.id, ending)
