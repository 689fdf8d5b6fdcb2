"""Alert events put straight into the outbox, and a notifier that is turned by hand."""

import time
from functools import partial

import msgspec

from oxiward_core.base.ids import new_id
from oxiward_core.base.settings import Settings
from oxiward_core.care import check_reminders, patients
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.notify import deliveries, destinations, dispatch, endpoints, health, outbox, subscriptions
from oxiward_core.notify.addresses import Policy
from oxiward_core.rules.alert import Alert, Event
from oxiward_core.tables.patients import wards
from oxiward_ingest.notifier.loop import Notifier
from tests.support.api import Api
from tests.support.ward import Ward, ok


class Outbox:
    def __init__(self, database, clock, allow="127.0.0.1"):
        self.database, self.clock = database, clock
        self.settings = Settings(webhook_allow=allow, public_url="https://ward.test/")
        self.notifier = Notifier(self.settings, database, clock)
        self.patient_id = self.patient()

    def do(self, action, *arguments):
        with self.database.write() as conn:
            return action(UnitOfWork(conn, SYSTEM, self.clock()), *arguments)

    def sql(self, statement):
        self.do(lambda work: work.conn.execute(statement))

    def ward(self, name):
        self.sql(wards.insert().values(id=name, name=name, phone=""))
        return name

    def patient(self, name="Ada Simulated", **more):
        details = patients.NewPatient(name=name, birth_date="1950-03-04", timezone="Asia/Tokyo", **more)
        return self.do(patients.enrol, details).id

    def endpoint(self, url, **choices):
        new = endpoints.NewEndpoint(url=url, **choices)
        return self.do(endpoints.create, new, destinations.vet(url, Policy("127.0.0.1")))

    def alert(self, **fields):
        usual = {"kind": "spo2_low", "severity": "warning", "value": 92.7, "limit": 94}
        return Alert(
            id=new_id(), opened_at=self.clock(), **{"patient_id": self.patient_id, **usual, **fields}
        )

    def tell(self, alert, *types, **changes):
        alert = msgspec.structs.replace(alert, **changes)
        self.enqueue([Event(f"alert.{each}", alert, self.clock()) for each in types])

    def event(self, type, alert):
        return Event(f"alert.{type}", alert, self.clock())

    def open(self, count=1, **fields):
        alerts = [self.alert(**fields) for _ in range(count)]
        self.enqueue([Event("alert.opened", alert, self.clock()) for alert in alerts])
        return alerts[0]

    def enqueue(self, events):
        self.do(lambda work: outbox.enqueue(work.conn, events, work.now))

    def deliver(self, until=None):
        """Turn the notifier until nothing is due or under way, or until the condition holds."""
        deadline = time.monotonic() + 30
        while time.monotonic() < deadline:
            self.notifier.turn()
            if until() if until else not self.notifier.sending:
                return
            self.notifier.collect(0.02)
        raise AssertionError("the notifier did not get there")

    def after(self, **time_passed):
        self.clock.advance(**time_passed)
        self.deliver()

    def log(self, endpoint=None):
        """Oldest first."""
        return self.do(deliveries.newest_first, Paging(), endpoint and endpoint.id).items[::-1]

    def error(self):
        return self.log()[-1].attempts[-1].error

    def faults(self, notifier_alive=True):
        if notifier_alive:
            self.do(lambda work: dispatch.check_in(work.conn, self.notifier.id, work.now))
        return self.do(lambda work: health.faults(work.conn, work.now))

    def depth(self):
        return self.do(lambda work: health.depth(work.conn))


class Site(Outbox):
    """The same with the API and the rules in front of it, and a patient with a device in the ward "Fir"."""

    def __init__(self, database, clock):
        super().__init__(database, clock)
        self.api = Api(database, clock, webhook_allow="127.0.0.1,pager.test", public_url="https://ward.test")
        self.api.stranger = partial(self.api.stranger, base_url="https://ward.test")
        self.admin, self.fir = self.api.admin, self.ward("Fir")
        self.bed = Ward(database, clock, self.api, name="Simulated Quillfeather", ward_id=self.fir)

    def fall(self, spo2=80):
        self.bed.stream(20, spo2=spo2)
        self.deliver()

    def give(self, person, **duty):
        ok(self.admin.patch(f"/api/v1/people/{person.id}/duty", json=duty))

    def tidy(self):
        """What ingest does every few seconds."""
        with self.database.write() as conn:
            subscriptions.end_lapsed(conn, self.clock())
            check_reminders.remind(conn, check_reminders.due(conn, self.clock()), self.clock())
        self.deliver()

    def unheard(self):
        return self.do(lambda work: outbox.unheard(work.conn, [self.fir])).get(self.fir)
