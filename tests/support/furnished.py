"""An installation with one of everything, for tests that call every route."""

import sys
from contextlib import contextmanager

from sqlalchemy import select

from oxiward_core.tables import metadata
from oxiward_web.app import create_app
from tests.support import route_rules
from tests.support.api import Api
from tests.support.ward import Ward, ok

NAME = "Simulated Quillfeather"
READINGS = "time,spo2,pulse\n" + "".join(f"2026-12-19T10:00:0{second}Z,97,70\n" for second in range(9))

_TABLES = [table for table in metadata.sorted_tables if table.name != "audit_log"]


class Furnished:
    """`ids` holds a real value for each path parameter. Those about a patient are all NAME's."""

    def __init__(self, database, clock):
        self.database = database
        self.api = api = Api(database, clock, create_app, webhook_allow="127.0.0.1")
        self.here, self.elsewhere = api.add_ward(), api.add_ward()
        endpoint = api.created("/api/v1/webhooks", url="http://127.0.0.1:9/")  # no notifier runs here
        self.ward = ward = Ward(database, clock, api, name=NAME, ward_id=self.here)
        self.neighbour = ward.another(ward_id=self.here)
        ward.stream(spo2=90, seconds=30)
        ward.stream(spo2=97, seconds=3)  # or the device would contradict the typed value
        observation = ward.type(spo2=97, pulse=72, symptoms=["chest_pain"])
        imported = ok(api.admin.post(f"{ward.path}/imports", files={"file": ("a.csv", READINGS)}))
        self.ids = {
            "patient_id": ward.id,
            "alert_id": ward.alert("symptom")["id"],
            "device_id": ward.device["device_id"],
            "observation_id": observation["id"],
            "import_id": imported["id"],
            "link_id": ward.post("/links", role="carer", name="Simulated carer")["id"],
            "kind": "readings",
            "person_id": api.add_person().id,
            "token_id": api.clinician().id,
            "ward_id": api.add_ward(),
            "endpoint_id": endpoint["id"],
            "delivery_id": ok(api.admin.get("/api/v1/deliveries"))["items"][0]["id"],
        }
        bundle = ok(api.admin.get("/fhir/Observation", params={"patient": ward.id}))
        self.fhir_observation_id = bundle["entry"][0]["resource"]["id"]
        for area in route_rules.areas():
            if hasattr(area, "furnish"):
                area.furnish(self)

    def ids_for(self, path):
        return self.ids | ({"observation_id": self.fhir_observation_id} if path.startswith("/fhir") else {})

    def rows(self):
        with self.database.read() as conn:
            return {table.name: [row._asdict() for row in conn.execute(select(table))] for table in _TABLES}

    def restore(self, rows):
        with self.database.write() as conn:
            for table in reversed(_TABLES):
                conn.execute(table.delete())
            for table in _TABLES:
                if rows[table.name]:
                    conn.execute(table.insert(), rows[table.name])


_watches = []


def _stop_network(event, arguments):
    if _watches and event in (
        "socket.connect",
        "socket.getaddrinfo",
        "socket.gethostbyname",
        "socket.sendto",
    ):
        _watches[-1].append((event, arguments[-1] if event == "socket.connect" else arguments))
        raise OSError("nothing may leave the process in this test")


sys.addaudithook(_stop_network)


@contextmanager
def nothing_leaves():
    """Stops every connection and name look-up before it is made, and then fails. libpq is not affected."""
    _watches.append(tried := [])
    try:
        yield
    finally:
        _watches.pop()
    assert tried == []
