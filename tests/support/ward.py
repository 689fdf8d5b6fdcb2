"""One patient with one device, on a controlled clock: the API and ingest's own calls, with no broker.

ward.stream(spo2=93, seconds=20)
ward.snooze(minutes=30)
ward.stream(spo2=88, seconds=20)
assert ward.events() == ["alert.opened", "alert.snoozed", "alert.escalated"]
"""

import json

from oxiward_core import intake
from oxiward_core.base.time_units import SECOND, rfc3339
from oxiward_core.database import shards
from oxiward_core.monitors import deadlines
from oxiward_web.app import create_app
from tests.support.api import Api


def ok(response):
    assert response.is_success, f"{response.status_code}: {response.text}"
    return response.json() if response.content else None


class Ward:
    def __init__(self, database, clock, api=None, paired=True, **details):
        self.database, self.clock = database, clock
        self.api = api or Api(database, clock)
        self.staff = self.api.admin
        self.id = ok(self.staff.post("/api/v1/patients", json={"name": "Simulated patient", **details}))["id"]
        self.path = f"/api/v1/patients/{self.id}"
        self.listening_since = clock() - shards.RECONNECT_GRACE
        if paired:
            self.pair()

    @classmethod
    def of(cls, api, paired):
        """A patient who is in the database already, with the reply that their device got."""
        ward = cls.__new__(cls)
        ward.database, ward.clock, ward.api, ward.staff = api.database, api.clock, api, api.admin
        ward.id, ward.device, ward.listening_since = paired["patient_id"], paired, 0
        ward.path = f"/api/v1/patients/{ward.id}"
        return ward

    def another(self, **details):
        return Ward(self.database, self.clock, self.api, **details)

    def pair(self, hardware_id=None):
        asked = {"code": self.post("/pairing-codes")["code"], "hardware_id": hardware_id or f"node-{self.id}"}
        self.device = ok(self.api.stranger().post("/api/v1/devices/pair", json=asked))
        return self.device

    def publish(self, *frames, device=None):
        """One batch, arriving now. A frame is a dict, or the bytes themselves."""
        topic = (device or self.device)["mqtt"]["topic"]
        payloads = [
            each if isinstance(each, bytes) else json.dumps({"v": 1, **each}).encode() for each in frames
        ]
        with self.database.write() as conn:
            return intake.take(
                conn, [intake.Message(topic, each, self.clock()) for each in payloads], self.clock()
            )

    def stream(self, seconds, spo2=97, pulse=72, frame_seconds=30, off_by=0, **more):
        """A reading a second from now on, by a clock `off_by` ms ahead. A list of values is repeated."""
        for start in range(0, seconds, frame_seconds):
            numbers = range(start, min(start + frame_seconds, seconds))
            frame = {
                "t": self.clock() + SECOND + off_by,
                "spo2": _column(spo2, numbers),
                "pulse": _column(pulse, numbers),
            }
            self.clock.advance(len(numbers))
            self.publish(frame | more)
            self.tick()

    def wait(self, **duration):
        """Time passes with the server up and nothing arriving."""
        self.clock.advance(**duration)
        self.tick()

    def outage(self, **duration):
        """Time passes with the server down."""
        self.clock.advance(**duration)
        self.listening_since = self.clock()
        self.tick()

    def tick(self):
        shard = shards.shard_of(self.id)
        table, now = shards.shards, self.clock()
        with self.database.write() as conn:
            if self.listening_since == now:
                shards.heard(conn, {shard: now})
            else:
                # As if a probe had come through every few seconds since the last tick.
                conn.execute(table.delete().where(table.c.shard == shard))
                conn.execute(
                    table.insert().values(shard=shard, heard_until=now, listening_since=self.listening_since)
                )
        self.check_deadlines()

    def check_deadlines(self):
        with self.database.write() as conn:
            deadlines.check(conn, self.clock())

    def get(self, path="", **params):
        return ok(self.staff.get(self.path + path, params=params))

    def post(self, path, **body):
        return ok(self.staff.post(self.path + path, json=body))

    def change(self, **changes):
        return ok(self.staff.patch(self.path, json=changes))

    def type(self, **observation):
        return self.post("/observations", **observation)

    def pause(self, minutes):
        return self.post("/pause", until=rfc3339(self.clock() + minutes * 60 * SECOND))

    def readings(self, field=None):
        items = self.get("/readings", limit=10_000)["items"]
        return [item[field] for item in items] if field else items

    def alerts(self, kind=None, **params):
        """Oldest first."""
        items = ok(self.staff.get("/api/v1/alerts", params={"patient_id": self.id, **params}))["items"]
        return [alert for alert in reversed(items) if kind in (None, alert["kind"])]

    def open(self):
        return {alert["kind"]: alert["severity"] for alert in self.alerts(open=True)}

    def alert(self, kind="spo2_low"):
        (only,) = self.alerts(kind)
        return only

    def answer(self, action, kind="spo2_low", **body):
        return ok(self.staff.post(f"/api/v1/alerts/{self.alerts(kind)[-1]['id']}/{action}", json=body))

    def acknowledge(self, kind="spo2_low", **body):
        return self.answer("acknowledge", kind, **body)

    def snooze(self, minutes, kind="spo2_low"):
        return self.answer("snooze", kind, minutes=minutes)

    def pages(self, kind="spo2_low"):
        """The events that call someone."""
        return [type for type in self.events(kind) if type in ("alert.opened", "alert.escalated")]

    def status(self):
        return self.get()["status"]

    def page(self, path):
        """As staff see it, or under /home as the patient does."""
        pages = Api(self.database, self.clock, create_app)
        response = (pages.patient(self.id) if path.startswith("/home") else pages.admin).get(path)
        assert response.status_code == 200
        return response.text

    def at_home(self, method, path, **body):
        """As the patient, under their own path unless `path` is a whole one."""
        whole = path if path.startswith("/api") else self.path + path
        return ok(self.api.patient(self.id).request(method, whole, json=body or None))

    def events(self, kind="spo2_low"):
        return [
            event["type"]
            for alert in self.alerts(kind)
            for event in reversed(ok(self.staff.get(f"/api/v1/alerts/{alert['id']}/events"))["items"])
        ]


def _column(values, numbers):
    values = values if isinstance(values, list) else [values]
    return [values[number % len(values)] for number in numbers]
