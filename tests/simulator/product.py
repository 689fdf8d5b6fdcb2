"""The product as the simulator drives it: the real intake, rules and outbox on a real database.

With the packages of 0.1.0 first on the path, it drives those.
"""

from contextlib import contextmanager

from fastapi.testclient import TestClient
from sqlalchemy import select

from oxiward_api.app import create_api
from oxiward_api.services import Services
from oxiward_core import intake
from oxiward_core.accounts import tokens
from oxiward_core.database import Database
from oxiward_core.monitors import deadlines
from oxiward_core.observations import records
from oxiward_core.readings import packing, store
from oxiward_core.tables import metadata
from oxiward_migrations import migrate

try:
    from oxiward_core.base.settings import Settings
    from oxiward_core.care import answering, contacts, patients, stays
    from oxiward_core.database import shards
    from oxiward_core.database.unit_of_work import SYSTEM, Caller, UnitOfWork
    from oxiward_core.devices import paired_devices, pairings
    from oxiward_core.overview import ranking, ward_list
except ImportError:
    from oxiward_core.settings import Settings
    from oxiward_core.work import SYSTEM, Caller
    from oxiward_core.work import Work as UnitOfWork

    from oxiward_core import answering, pairings, patients, stays
    from oxiward_core import board as ward_list
    from oxiward_core import devices as paired_devices
    from oxiward_core.operations import shards

    contacts = ranking = None

ALERTS, DELIVERIES, MONITORS, SHARDS = (
    metadata.tables[name] for name in ("alerts", "deliveries", "monitors", "shards")
)
PAGES = ("alert.opened", "alert.escalated", "alert.reminder")
OK = ward_list.STATUSES.index("ok")


class Product:
    takes_calls = contacts is not None

    def __init__(self, url, now):
        self.now = now
        self.database = Database(url)
        migrate(self.database)
        with self.acting() as work:
            token = tokens.create(work, tokens.NewToken(name="Simulated admin", role="admin")).token
        api = create_api(Services(Settings(webhook_allow="127.0.0.1"), self.database, lambda: self.now))
        self.staff = TestClient(api, headers={"Authorization": f"Bearer {token}"})
        # Queued for, and never sent.
        self.staff.post(
            "/api/v1/webhooks", json={"url": "http://127.0.0.1:9/", "min_severity": "warning"}
        ).raise_for_status()
        self.last_delivery = 0
        self.listen()

    @contextmanager
    def acting(self, at_home_of=None):
        caller = (
            Caller("home", "Simulated patient", "patient", patient_id=at_home_of) if at_home_of else SYSTEM
        )
        with self.database.write() as conn:
            yield UnitOfWork(conn, caller, self.now)

    def enrol(self, **details):
        with self.acting() as work:
            return patients.enrol(
                work, patients.NewPatient(name="Simulated patient", simulated=True, **details)
            ).id

    def change(self, patient_id, **changes):
        with self.acting() as work:
            patients.change(work, patient_id, patients.PatientChanges(**changes))

    def pair(self, patient_id):
        with self.acting() as work:
            return pairings.pair(work.conn, pairings.new_code(work, patient_id).code, patient_id, self.now)[0]

    def unpair(self, pairing, at_home):
        with self.acting(pairing.patient_id if at_home else None) as work:
            paired_devices.unpair(work, pairing.id)

    def pause(self, patient_id, length, at_home):
        with self.acting(patient_id if at_home else None) as work:
            stays.pause(work, patient_id, stays.Pause.model_construct(until=self.now + length))

    def type(self, patient_id, spo2, at_home):
        with self.acting(patient_id if at_home else None) as work:
            return records.record(work, patient_id, records.NewObservation(spo2=spo2)).id

    def strike(self, patient_id, observation_id):
        with self.acting() as work:
            records.strike(work, patient_id, observation_id, records.Strike(reason="Mistyped"))

    def answer(self, alert_id, snooze_minutes, note=None):
        with self.acting() as work:
            if snooze_minutes:
                answering.snooze(work, alert_id, answering.Snooze(minutes=snooze_minutes))
            else:
                answering.acknowledge(work, alert_id, answering.Answer(note=note))

    def call(self, patient_id, outcome, minutes):
        with self.acting() as work:
            contacts.record(work, patient_id, contacts.NewContact(outcome=outcome, call_back_minutes=minutes))

    def open_alerts(self, patient_id):
        with self.database.read() as conn:
            return {row.kind: row for row in conn.execute(_OPEN.where(ALERTS.c.patient_id == patient_id))}

    def import_file(self, patient_id, text):
        response = self.staff.post(
            f"/api/v1/patients/{patient_id}/imports", files={"file": ("night.csv", text)}
        )
        return response.raise_for_status().json()["id"]

    def undo_import(self, patient_id, import_id):
        self.staff.delete(f"/api/v1/patients/{patient_id}/imports/{import_id}").raise_for_status()

    def listen(self):
        """The first probes come back after a restart, or after a step of the clock."""
        with self.database.write() as conn:
            deadlines.check(conn, self.now)
            shards.heard(conn, dict.fromkeys(range(shards.COUNT), self.now))

    def ingest(self, messages):
        with self.database.write() as conn:
            if messages:
                intake.take(
                    conn, [intake.Message(topic, payload, self.now) for topic, payload in messages], self.now
                )
            conn.execute(SHARDS.update().values(heard_until=self.now))  # as by a probe every few seconds
            while deadlines.check(conn, self.now) >= deadlines.BATCH:
                continue

    def pack(self):
        packing.run(self.database, self.now)

    def look(self):
        """Who is shown as ok, each patient's open alerts, and whether each new page is news or a reminder."""
        alerts, pages = {}, {}
        with self.database.read() as conn:
            ranked = select(MONITORS.c.patient_id).join(metadata.tables["patients"])
            # As a patient is shown it, since for staff a call-back that is due would cover a false "ok".
            at_home = UnitOfWork(conn, Caller("home", "Simulated patient", "patient"), self.now)
            status = ranking.status(at_home) if ranking else ward_list._rank(self.now)
            well = set(conn.scalars(ranked.where(status == OK)))
            for row in conn.execute(_OPEN):
                alerts.setdefault(row.patient_id, {})[row.kind] = row
            for key, patient_id, kind, event in conn.execute(
                _SENT.where(DELIVERIES.c.key > self.last_delivery)
            ):
                self.last_delivery = max(self.last_delivery, key)
                if event in PAGES:
                    own = pages.setdefault(patient_id, {})
                    own[kind] = own.get(kind) or event != "alert.reminder"
        return well, alerts, pages

    def stored(self, patient_id):
        with self.database.read() as conn:
            rows = store.read(conn, patient_id)
            return [(row.rmssd, row.raw_spo2, row.raw_pulse) for row in rows if row.origin == "device"]


_OPEN = select(*ALERTS.c["id", "patient_id", "kind", "severity", "acknowledged_at", "snoozed_until"]).where(
    ALERTS.c.resolved_at.is_(None)
)
_SENT = select(DELIVERIES.c.key, ALERTS.c.patient_id, ALERTS.c.kind, DELIVERIES.c.type).join(
    ALERTS, ALERTS.c.id == DELIVERIES.c.alert_id
)
