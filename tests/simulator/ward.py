"""A simulated ward: patients, their devices, the people and the server, all misbehaving at once."""

import random
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from oxiward_core.errors import Conflict
from tests.simulator.body import DAY, HOUR, MINUTE, SECOND, Body
from tests.simulator.device import Device
from tests.simulator.judge import RECONNECT, Judge
from tests.simulator.product import Product
from tests.simulator.promises import Promises

START = 1_797_760_800_000
CHECK_HOURS = (8, 13, 19)


class Scale(NamedTuple):
    """How finely a ward is sampled. Misbehaviour comes every so many frames, so fine wards get the most."""

    step: int
    readings: int
    patients: int
    length: int
    silence: int = 600
    silence_when_low: int = 120
    unwatched: int = 14_400

    @property
    def period(self):
        return self.step * self.readings

    @property
    def unit(self):
        return max(self.period, 20 * SECOND)

    @property
    def patient_days(self):
        return self.patients * self.length / DAY


SCALES = {
    "1s": Scale(SECOND, 5, 20, 2 * HOUR),
    "5s": Scale(5 * SECOND, 1, 20, 2 * HOUR),
    "10s": Scale(10 * SECOND, 6, 40, 12 * HOUR),
    "2min": Scale(2 * MINUTE, 5, 100, 3 * DAY, 3600, 1500),
    "20min": Scale(20 * MINUTE, 1, 100, 7 * DAY, 5400, 2700),
    "30min": Scale(30 * MINUTE, 2, 100, 13 * DAY, 14_400, 3600),
}


class Patient:
    def __init__(self, rng, calls_rng, scale, product):
        self.calls_rng, self.promises = calls_rng, Promises(scale.period)
        self.rng, self.scale, self.product = rng, scale, product
        self.body = Body(rng, START, scale.unit)
        self.checks = rng.choice(["typed", "spot"]) if rng.random() < 0.1 else None
        self.limits = {"silence_seconds": scale.silence, "silence_when_low_seconds": scale.silence_when_low}
        self.id = product.enrol(own_limits=self.limits, monitoring="spot_checks" if self.checks else "device")
        self.judge = Judge(scale, START, bool(self.checks))
        self.pairing = self.device = self.last_import = None
        self.acts_at, self.checked_hour, self.old_alert = START + rng.randint(1, 60) * scale.unit, None, None
        if self.checks == "spot" or (not self.checks and rng.random() < 0.95):
            self.pair(START)

    def pair(self, now):
        self.pairing = self.product.pair(self.id)
        serial = self.device.serial if self.device else 0
        self.device = Device(self.rng, self.body, self.scale, serial)
        self.judge.paired(now, has_device=True)

    def frames(self, now):
        return self.device.step(now) if self.pairing and not self.checks else ()

    def check(self, now):
        """A spot check, at about its hour, unless it is forgotten."""
        hour = now // HOUR
        if hour == self.checked_hour or (hour % 24 not in CHECK_HOURS and self.rng.random() > 0.01):
            return None
        self.checked_hour, spo2 = hour, max(40, round(self.body.at(now).spo2))
        if self.rng.random() < 0.4:
            return None
        self.judge.typed(now, spo2, by_staff=False)
        if self.checks == "spot":
            return self.pairing.topic, b'{"v":1,"spot":true,"t":%d,"spo2":%d}' % (self.product.now, spo2)
        self.product.type(self.id, spo2, at_home=True)
        return None

    def act(self, now):
        """What the patient or the staff do next."""
        rng, product, judge = self.rng, self.product, self.judge
        self.acts_at = now + rng.randint(1, 150) * self.scale.unit
        if product.takes_calls and self.calls_rng.random() < 0.3:
            self.call(now, product.open_alerts(self.id))
        truth = max(40, round(self.body.at(now).spo2))
        action = rng.choice(
            ["type", "fib", "fib", "visit", "mistype", "pause", "unpair", "pair", "limits", "file"]
        )
        if self.checks:
            return
        if not self.pairing and rng.random() < 0.7:
            action = "pair"
        if action in ("type", "fib", "visit"):
            spo2 = 97 if action == "fib" else truth
            product.type(self.id, spo2, at_home=action != "visit")
            judge.typed(now, spo2, by_staff=action == "visit")
        elif action == "mistype":
            product.strike(self.id, product.type(self.id, rng.choice([79, 97]), at_home=False))
            judge.corrected()
        elif action == "pause":
            length = rng.randint(5, 110) * MINUTE
            with suppress(Conflict):
                product.pause(self.id, length, at_home=(at_home := rng.random() < 0.7))
                judge.paused(now + length, at_home)
        elif action == "unpair" and self.pairing:
            at_home = rng.random() < 0.7
            product.unpair(self.pairing, at_home)
            self.pairing = None
            judge.paired(now, has_device=False, by_staff=not at_home)
        elif action == "pair":
            self.pair(now)
        elif action == "limits":
            product.change(self.id, own_limits=self.limits | {"pulse_high": rng.randint(128, 132)})
        elif action == "file":
            self._import(now)

    def answer(self, now, alerts):
        for kind in list(alerts):
            if kind in alerts and _is_waiting(alerts[kind]) and self.rng.random() < 0.2:
                minutes = self.rng.choice([0, 0, 30, 480])
                alerts = self._answer(now, alerts, kind, minutes)

    def call(self, now, alerts):
        """Staff ring, about an alert or none, and may promise to ring again."""
        rng, minutes = self.calls_rng, self.calls_rng.choice([None, self._some_minutes()])
        outcome = rng.choice(["spoke", "no_answer", "no_answer", "left_message"])
        self.product.call(self.id, outcome, minutes)
        usual = 15 if any(each.severity == "urgent" for each in alerts.values()) else 60
        self.promises.called(now, minutes, reached=outcome == "spoke", usual_minutes=usual)
        return self._note_acknowledged(now, alerts)

    def _answer(self, now, alerts, kind, snooze_minutes):
        """Returns the open alerts afterwards: one answer can cover several."""
        alert = alerts[kind]
        if snooze_minutes:
            self.product.answer(alert.id, snooze_minutes)
            self.judge.answered(kind, now, now + snooze_minutes * MINUTE, alert.id)
            return alerts
        how = (
            self.calls_rng.choice(["plain", "plain", "note", "call"]) if self.product.takes_calls else "plain"
        )
        if how == "call":
            return self.call(now, alerts)
        minutes = self._some_minutes()
        self.product.answer(
            alert.id, 0, f"Phoned, no answer. Retry in {minutes} min" if how == "note" else None
        )
        if how == "note":
            self.promises.promised(now, minutes, is_retry=True)
        return self._note_acknowledged(now, alerts)

    def _note_acknowledged(self, now, before):
        """However it was done, the judge allows no more quiet than a plain acknowledgement gives."""
        after = self.product.open_alerts(self.id)
        for kind, alert in after.items():
            if alert.acknowledged_at and kind in before and _is_waiting(before[kind]):
                self.judge.answered(
                    kind, now, now + (30 if alert.severity == "urgent" else 240) * MINUTE, alert.id
                )
        return after

    def _some_minutes(self):
        return max(1, self.calls_rng.randint(1, 40) * self.scale.unit // MINUTE)

    def _import(self, now):
        """Two minutes from a second oximeter, or the undoing of the last such file."""
        if self.last_import and self.rng.random() < 0.5:
            self.product.undo_import(self.id, self.last_import)
            self.last_import = None
            self.judge.corrected()
            return
        end = now - self.rng.choice([SECOND, 10 * MINUTE])
        offset, spo2 = self.product.now - now, self.rng.choice([80, max(40, self.body.at(end).spo2)])
        stamps = [datetime.fromtimestamp((end + offset) // SECOND - n, UTC) for n in range(120, 0, -4)]
        text = "Time,SpO2\n" + "".join(f"{stamp.isoformat()},{spo2}\n" for stamp in stamps)
        self.last_import = self.product.import_file(self.id, text)
        self.judge.imported(end, spo2)


def _is_waiting(alert):
    return alert.acknowledged_at is None and alert.snoozed_until is None and alert.severity != "info"


class Server:
    """Goes down, loses its acks, and has its clock stepped."""

    def __init__(self, rng, scale):
        self.rng, self.scale = rng, scale
        self.offset = self.down_until = self.right_at = 0
        self.trouble_at = START + rng.randint(10, 100) * scale.unit

    def step(self, now):
        """What befalls it now, if anything."""
        rng, unit = self.rng, self.scale.unit
        if self.down_until:
            if now < self.down_until:
                return "down"
            self.down_until = 0
            return "back"
        if self.offset and now >= self.right_at:
            self.offset = 0
            return "stepped"
        if now < self.trouble_at:
            return None
        self.trouble_at = now + rng.randint(20, 150) * unit
        trouble = rng.choice(["down", "lost acks", "stepped"])
        if trouble == "down":
            self.down_until = now + rng.randint(1, 20) * unit
        elif trouble == "stepped":
            self.offset = rng.choice([1, -1]) * rng.choice([50 * SECOND, HOUR, 2 * DAY])
            self.right_at = now + rng.randint(1, 30) * unit
        return trouble


def run(seed, scale, url, stop_at_first=False, tally=None):
    """Each patient's first breach of each promise, as (patient number, true time, breach).

    `tally`, a Counter, is told how many call-backs were promised, and how many fell due and paged.
    """
    product, server = Product(url, START), Server(random.Random(seed), scale)
    patients = [
        Patient(random.Random(f"{seed} {n}"), random.Random(f"{seed} {n} calls"), scale, product)
        for n in range(scale.patients)
    ]
    found, waiting = {}, []
    for now in range(START + scale.period, START + scale.length + 1, scale.period):
        offset_before, trouble = server.offset, server.step(now)
        product.now, is_up = now + server.offset, trouble != "down"
        if trouble in ("back", "stepped"):
            product.listen()
            for patient in patients:
                patient.judge.server_returned(now + RECONNECT, server.offset - offset_before)
                patient.promises.stepped(server.offset - offset_before)
        waiting += [(each, each.pairing, frame) for each in patients for frame in each.frames(now)]
        if is_up:
            arrived, waiting = [one for one in waiting if one[0].pairing is one[1]], []
            messages = [
                (pairing.topic, payload) for _, pairing, frame in arrived for payload in frame.payloads
            ]
            checks = [message for each in patients if each.checks and (message := each.check(now))]
            for _ in range(2 if trouble == "lost acks" else 1):
                product.ingest(messages + checks)
                for patient, _, frame in arrived:
                    patient.judge.arrive(frame, now, server.offset)
        well, alerts, pages = product.look()
        for number, patient in enumerate(patients):
            own, paged = alerts.get(patient.id, {}), pages.get(patient.id, {})
            for breach in (
                *patient.judge.check(now, patient.id in well, own if is_up else None, paged),
                *(patient.promises.check(now, own, paged) if is_up else ()),
            ):
                found.setdefault((number, breach.promise), (number, now, breach))
            if is_up and own:
                patient.answer(now, own)
            if is_up and now >= patient.acts_at:
                patient.act(now)
        if found and stop_at_first:
            break
        if scale.period < MINUTE and now % (50 * MINUTE) == 0:
            product.pack()
    for number, patient in enumerate(patients):
        if tally is not None:
            tally.update(promised=patient.promises.made, paged=patient.promises.kept)
        if fault := patient.judge.audit(product.stored(patient.id)):
            found[number, 4] = (number, *fault)
    product.database.close()
    return sorted(found.values())
