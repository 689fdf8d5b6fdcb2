"""Ordinary events in any order, against a plain model: no fall is missed, and silence is never health."""

from dataclasses import dataclass, field
from statistics import mean

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import select

from oxiward_core import board
from oxiward_core.database import Database
from oxiward_core.readings import store
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.notify import deliveries
from oxiward_core.times import DAY, MINUTE, SECOND, rfc3339
from oxiward_core.work import SYSTEM, Work
from tests.support.api import Api
from tests.support.clock import FakeClock
from tests.support.ward import Ward, ok

LIMITS = {"standard": (94, 92, 85), "chronic_lung": (88, 84, 80), "nhs_home": (95, 93, 85)}
RECOVERY_S = 30

levels = st.sampled_from([97, 97, 93.5, 91, 86, 79, 60, None, -999])
pulses = st.sampled_from([72, 72, 140, 42, 35, None])
stretches = st.lists(st.tuples(levels, st.sampled_from([1, 3, 8, 20, 40])), min_size=1, max_size=3)
columns = stretches.map(lambda each: [level for level, count in each for _ in range(count)])
steps = st.sampled_from([1000, 1000, 1000, 250, 4000, 60_000])
ages = st.sampled_from([0, 3, 50, 200, 4000]).map(lambda seconds: seconds * SECOND)


def validated(history, time, raw):
    """The 2-of-3 rule, as written."""
    if raw is None or not 40 <= raw <= 100:
        return None
    agreeing = [(at, was) for at, was in history[-3:] if time - at <= 15 * MINUTE and abs(was - raw) < 15]
    history.append((time, raw))
    if len(agreeing) < 2:
        return None
    return round(mean([raw] + [was for at, was in agreeing[-2:] if time - at <= 15 * SECOND]), 6)


def severity_due(values, limits):
    """The least that a run of validated (time, SpO2) must have raised by its end."""
    warning, urgent, at_once = limits
    for limit, severity in ((urgent, "urgent"), (warning, "warning")):
        run = []
        for time, value in values:
            run = [*run, time] if value < limit else []
        if run and (values[-1][1] < at_once or run[-1] - run[0] >= 15 * SECOND):
            return severity
    return None


@dataclass
class Device:
    heard_at: int
    newest: int = 0
    history: list = field(default_factory=list)
    readings: dict = field(default_factory=dict)
    sent: list = field(default_factory=list)
    timed: bool = True

    def take(self, times, column):
        """The new validated values."""
        own, fresh = [], []
        for time, raw in zip(times, column, strict=True):
            value = validated(self.history if time > self.newest else own, time, raw)
            if time not in self.readings:
                self.readings[time] = value
                fresh += [] if value is None else [(time, value)]
        self.newest = max(self.newest, times[-1])
        return fresh


class Stay(RuleBasedStateMachine):
    def __init__(self, first):
        super().__init__()
        self.ward = first.another(own_limits={"recovery_seconds": RECOVERY_S})
        self.clock, self.limits = first.clock, LIMITS["standard"]
        self.device = Device(self.clock())
        self.admitted, self.paused_until = True, 0
        self.typed, self.imports = [], []

    def teardown(self):
        if self.admitted:
            self.ward.post("/discharge")

    def state(self):
        with self.ward.database.read() as conn:
            return board.get(Work(conn, SYSTEM, self.clock()), self.ward.id)

    def open(self):
        return {alert.kind: alert.severity for alert in self.state().alerts}

    def send(self, start, column, dt=1000, pulse=72):
        frame = {"t": start, "dt": dt, "spo2": column, "pulse": [pulse] * len(column)}
        self.ward.publish(frame)
        self.device.sent.append(frame)
        self.device.heard_at = self.clock()
        return self.device.take(range(start, start + len(column) * dt, dt), column)

    def assert_open(self, severity):
        assert severity is None or self.open().get("spo2_low") in (severity, "urgent")

    paired = precondition(lambda self: self.device)
    on_the_ward = precondition(lambda self: self.admitted)

    @paired
    @rule(column=columns, dt=steps, pulse=pulses, typed_meanwhile=st.sampled_from([None, None, 72]))
    def live_frame(self, column, dt, pulse, typed_meanwhile):
        start = max(self.clock(), self.device.newest) + dt
        self.clock.now = start + (len(column) - 1) * dt
        if typed_meanwhile:
            self.typed.append(self.ward.type(pulse=typed_meanwhile))
        values = self.send(start, column, dt, pulse)
        if self.device.timed and values and values[-1][0] > self.clock() - MINUTE:
            self.assert_open(severity_due(values, self.limits))
            assert (self.state().latest.time, self.state().latest.spo2) == values[-1]

    @paired
    @rule(column=columns, age=ages | st.just(-100 * SECOND), phase=st.sampled_from([0, 400]))
    def late_or_early_frame(self, column, age, phase):
        values = self.send(self.clock() - age - len(column) * SECOND + phase, column)
        if self.device.timed and severity_due(values, self.limits):
            with self.ward.database.read() as conn:
                falls = conn.execute(select(alerts).filter_by(patient_id=self.ward.id, kind="spo2_low")).all()
            assert any(fall.resolved_at is None or fall.resolved_at >= values[0][0] for fall in falls)

    @paired
    @rule(column=columns, t=st.sampled_from([None, 0, 4e12]), copies=st.integers(1, 2))
    def frame_with_a_wrong_clock(self, column, t, copies):
        self.ward.publish(*[{"t": t, "spo2": column}] * copies)
        self.device.timed, self.device.heard_at = False, self.clock()
        self.device.newest = max(self.device.newest, self.clock() + SECOND)
        history = []
        values = [(n * SECOND, validated(history, n * SECOND, raw)) for n, raw in enumerate(column)]
        # The first few are averaged with, or judged against, whatever the device sent before.
        settled = [each for each in values if each[1] is not None][3:]
        if values[-1][1] is not None:
            self.assert_open(severity_due(settled, self.limits))

    @precondition(lambda self: self.device and self.device.sent)
    @rule(number=st.integers(0, 20))
    def repeated_frame(self, number):
        before = self.state()
        assert self.ward.publish(self.device.sent[number % len(self.device.sent)]).readings == 0
        self.device.heard_at = self.clock()
        assert self.state().latest == before.latest

    @paired
    @rule()
    def recovery(self):
        self.clock.advance(minutes=2)
        start = self.clock() + SECOND
        self.clock.advance(RECOVERY_S + 10)
        self.send(start, [97] * (RECOVERY_S + 10))
        self.ward.tick()
        assert self.open().keys() <= {"review_due"}
        assert self.state().status == ("paused" if self.paused_until > self.clock() else "ok")

    @on_the_ward
    @rule(spo2=st.sampled_from([98, 93, 83, None]), pulse=pulses, age=ages)
    def typed_reading(self, spo2, pulse, age):
        if spo2 or pulse:
            self.typed.append(self.ward.type(spo2=spo2, pulse=pulse, time=rfc3339(self.clock() - age)))
        if spo2 and not age:
            assert ("spo2_low" in self.open()) == (spo2 < self.limits[0])

    @precondition(lambda self: self.typed)
    @rule(number=st.integers(0, 5))
    def strike_out(self, number):
        struck = self.typed.pop(number % len(self.typed))
        self.ward.post(f"/observations/{struck['id']}/strike", reason="Mistyped")

    @on_the_ward
    @rule(level=st.sampled_from([97, 90, 79]), age=ages)
    def import_file(self, level, age):
        end = self.clock() - age
        rows = "".join(f"{rfc3339(end - n * SECOND)},{level},70\n" for n in reversed(range(40)))
        file = {"file": ("night.csv", "Time,SpO2,Pulse\n" + rows)}
        if saved := ok(self.ward.staff.post(self.ward.path + "/imports", files=file))["id"]:
            self.imports.append(saved)

    @precondition(lambda self: self.imports)
    @rule()
    def undo_import(self):
        ok(self.ward.staff.delete(f"{self.ward.path}/imports/{self.imports.pop(0)}"))

    @rule(profile=st.sampled_from(list(LIMITS)))
    def change_limits(self, profile):
        self.ward.change(profile=profile)
        self.limits = LIMITS[profile]

    @rule(action=st.sampled_from(["acknowledge", "snooze"]))
    def answer(self, action):
        before = self.open()
        for alert in self.state().alerts:
            ok(self.ward.staff.post(f"/api/v1/alerts/{alert.id}/{action}", json={}))
        assert self.open() == before

    @on_the_ward
    @rule()
    def pause(self):
        self.ward.pause(minutes=15)
        self.paused_until = self.clock() + 15 * MINUTE

    @rule(seconds=st.sampled_from([5, 130, 700, DAY // SECOND]), server_down=st.booleans())
    def silence(self, seconds, server_down):
        before = self.open()
        if server_down:
            self.ward.outage(seconds=seconds)
        self.ward.wait(seconds=90 if server_down else seconds)
        assert self.open().keys() >= before.keys()
        if self.device and self.clock() >= max(self.device.heard_at + 10 * MINUTE, self.paused_until):
            assert "no_data" in self.open()

    @on_the_ward
    @rule()
    def pair_again(self):
        self.ward.pair()
        self.device = Device(self.clock())
        self.clock.advance(minutes=2)  # past what the last device may have dated ahead

    @rule(readmit_at_once=st.booleans())
    def discharge_or_readmit(self, readmit_at_once):
        if self.admitted:
            self.ward.post("/discharge")
            self.admitted, self.device, self.paused_until = False, None, 0
            assert self.open() == {}
            if not readmit_at_once:
                return
        self.ward.post("/readmit")
        self.admitted = True
        self.pair_again()

    @invariant()
    def the_promise_holds(self):
        state, now = self.state(), self.clock()
        with self.ward.database.read() as conn:
            stored = list(store.read(conn, self.ward.id))
            told = set(conn.scalars(select(deliveries.c.alert_id).filter_by(patient_id=self.ward.id)))
            rows = conn.execute(select(alerts).filter_by(patient_id=self.ward.id)).all()

        assert len({(row.time, row.source) for row in stored}) == len(stored)
        if self.device and self.device.timed and self.device.readings:
            source = max(row.source for row in stored if row.origin == "device")
            assert {row.time: row.spo2 for row in stored if row.source == source} == self.device.readings

        shown = state.latest and state.latest.spo2
        if shown:
            assert (state.latest.time, shown) in {(row.time, row.spo2) for row in stored}
        still_open = [alert for alert in rows if alert.resolved_at is None]
        if state.status == "ok":
            assert shown >= self.limits[0]
            assert now - state.latest.time < 2 * MINUTE
            assert {alert.severity for alert in still_open} <= {"info"}

        assert {alert.id for alert in still_open} == {alert.id for alert in state.alerts}
        assert self.admitted or not still_open
        for alert in still_open:
            assert alert.id in told
            assert alert.severity == "info" or alert.acknowledged_at or alert.remind_at


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_no_order_of_events_breaks_the_promise(database_url):
    database, clock = Database(database_url), FakeClock()
    first = Ward(database, clock, Api(database, clock, webhook_allow="127.0.0.1"), paired=False)
    first.api.created("/api/v1/webhooks", url="http://127.0.0.1:9/")  # queued for, and never sent
    quick = settings(max_examples=15, stateful_step_count=20, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Stay(first), settings=quick)
    database.close()
