"""The API in this process, called as anyone.

    @pytest.fixture
    def api(database, clock):
        return Api(database, clock)

`api.admin`, `api.clinician(ward_id)`, `api.patient(id)`, `api.carer(id)` and `api.stranger()` are clients.
"""

import itertools
from functools import cache, cached_property

from fastapi.testclient import TestClient

from oxiward_api.app import create_api
from oxiward_api.services import Services
from oxiward_core.accounts import passwords, people, tokens
from oxiward_core.base.settings import Settings
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork

PASSWORD = "simulated staff passphrase"


@cache
def _app(factory):
    # Building the routes takes longer than most tests, so they are built once.
    return factory(None)


@cache
def _password_hash():
    return passwords.hashed(PASSWORD)


class Api:
    def __init__(self, database, clock, factory=create_api, **settings):
        self.database, self.clock = database, clock
        self.services = Services(Settings(**settings), database, clock)
        self.app = _app(factory)
        self.numbers = itertools.count(1)

    async def __call__(self, scope, receive, send):
        self.app.state.services = self.services
        await self.app(scope, receive, send)

    def stranger(self, address="127.0.0.1", base_url="http://testserver", **options):
        return TestClient(self, base_url, client=(address, 50000), **options)

    @cached_property
    def admin(self):
        """By token, so that moving the clock does not sign it out."""
        return self.token("admin")

    def clinician(self, *ward_ids):
        """By token. With no wards named it sees all of them."""
        return self.token("clinician", list(ward_ids) or None)

    def token(self, role, ward_ids=None):
        new = tokens.NewToken(name=f"Simulated {role}", role=role, ward_ids=ward_ids)
        with self.database.write() as conn:
            issued = tokens.create(UnitOfWork(conn, SYSTEM, self.clock()), new)
        client = self.stranger(headers={"Authorization": f"Bearer {issued.token}"})
        client.id = issued.id
        return client

    def add_person(self, role="clinician", ward_ids=None, name=None):
        """Someone who can sign in with PASSWORD."""
        number = next(self.numbers)
        name = name or f"Simulated {role} {number}"
        new = people.NewPerson(username=f"{role}{number}", name=name, role=role, ward_ids=ward_ids)
        with self.database.write() as conn:
            return people.add(UnitOfWork(conn, SYSTEM, self.clock()), new, _password_hash())

    def person(self, role="clinician", ward_ids=None, name=None):
        """A new person in a signed-in browser, with `.id` and `.username`."""
        person = self.add_person(role, ward_ids, name)
        client = self.signed_in("/api/v1/sessions", username=person.username, password=PASSWORD)
        client.username = person.username
        return client

    def patient(self, patient_id, role="patient"):
        link = self.created(f"/api/v1/patients/{patient_id}/links", role=role, name=f"Simulated {role}")
        return self.signed_in("/api/v1/sessions/home", secret=secret_of(link["url"]))

    def carer(self, patient_id):
        return self.patient(patient_id, "carer")

    def add_ward(self):
        return self.created("/api/v1/wards", name=f"Ward {next(self.numbers)}")["id"]

    def enrol(self, **fields):
        return self.created("/api/v1/patients", **{"name": "Simulated patient"} | fields)["id"]

    def created(self, path, **body):
        response = self.admin.post(path, json=body)
        assert response.status_code == 201, response.text
        return response.json()

    def signed_in(self, path, client=None, **body):
        client = client or self.stranger()
        response = client.post(path, json=body)
        assert response.status_code == 201, response.text
        client.headers["X-CSRF-Token"] = response.json()["csrf_token"]
        client.id = response.json()["id"]
        return client


def secret_of(url):
    return url.partition("#")[2]
