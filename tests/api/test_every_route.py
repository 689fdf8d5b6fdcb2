"""Calls every route as each role, as outsiders to the record and as a stranger."""

import re

import pytest

from oxiward_api.app import api_routes
from oxiward_api.services import services_of
from oxiward_core.accounts import audit, deferred_writes
from oxiward_web.app import create_app
from tests.support.furnished import NAME, Furnished, nothing_leaves
from tests.support.route_rules import every_rule
from tests.support.route_rules.rule import ADMIN, ANYONE

RULES = every_rule()
APP = create_app(None)
OPERATIONS = {
    f"{method.upper()} {path}": operation
    for path, methods in APP.openapi()["paths"].items()
    for method, operation in methods.items()
}
OF_THE_RECORD = (
    "patient_id",
    "alert_id",
    "device_id",
    "observation_id",
    "import_id",
    "link_id",
    "entry_id",
    "stay_id",
)
# Name: role, and whether the record is theirs to see.
CALLERS = {
    "stranger": (None, False),
    "other ward's clinician": ("clinician", False),
    "other ward's token": ("clinician", False),
    "other patient": ("patient", False),
    "other patient's carer": ("carer", False),
    "carer": ("carer", True),
    "patient": ("patient", True),
    "clinician": ("clinician", True),
    "admin": ("admin", True),
}
ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
NEEDS_A_SESSION = re.compile("/sessions/|/me/password|/me/totp|/me/duty")


class Walk(Furnished):
    def __init__(self, database, clock):
        super().__init__(database, clock)
        api = self.api
        self.clients = {
            "stranger": api.stranger(),
            "other ward's clinician": api.person("clinician", [self.elsewhere]),
            "other ward's token": api.clinician(self.elsewhere),
            "other patient": api.patient(self.neighbour.id),
            "other patient's carer": api.carer(self.neighbour.id),
            "carer": api.carer(self.ward.id),
            "patient": api.patient(self.ward.id),
            "clinician": api.person("clinician", [self.here]),
            "admin": api.person("admin"),
        }
        self.sessions = {
            name: (client.get("/api/v1/me").json().get("session") or {}).get("id", "none")
            for name, client in self.clients.items()
        }
        self.start = self.rows()

    def call(self, caller, route, headers=None, **query):
        method, path = route.split()
        rule, client = RULES[route], self.clients[caller]
        ids = self.ids_for(path) | {"session_id": self.sessions[caller]}

        def filled(values):
            return values and {k: v.format(**ids) if isinstance(v, str) else v for k, v in values.items()}

        cookies = list(client.cookies.jar)
        answer = client.request(
            method,
            path.format(**ids),
            params=filled(rule.query) | query,
            json=filled(rule.json),
            files=rule.file and {"file": ("a.csv", rule.file)},
            headers=headers,
        )
        for cookie in cookies:  # signing out clears one
            client.cookies.jar.set_cookie(cookie)
        return answer

    def shows_the_record(self, answer):
        text = answer.text.replace(answer.url.query.decode(), "")  # a FHIR bundle repeats what was asked
        return NAME.split()[-1] in text or any(self.ids[name] in text for name in OF_THE_RECORD)


@pytest.fixture
def walk(database, clock):
    walk = Walk(database, clock)
    with nothing_leaves():
        yield walk


def names_the_record(route):
    stated = route + str(RULES[route].query)
    return any(f"{{{name}}}" in stated for name in OF_THE_RECORD)


def refusal(caller, route):
    """The statuses of which this caller must get one, or None if they may call it."""
    (role, theirs), rule = CALLERS[caller], RULES[route]
    if rule.roles == ANYONE:
        return None
    if role not in rule.roles:
        return {403} if role else {401}
    if "token" in caller and NEEDS_A_SESSION.search(route):
        return {404, 409}
    return {404} if names_the_record(route) and not theirs else None


def test_every_route_has_a_stated_rule_and_the_document_agrees():
    assert set(OPERATIONS) == set(RULES), "state who may call it in tests/support/route_rules/"
    assert {route: tuple(each.get("x-roles", ())) for route, each in OPERATIONS.items()} == {
        route: rule.roles for route, rule in RULES.items()
    }


def test_operation_ids_are_unique_and_refusals_are_documented():
    assert len({each["operationId"] for each in OPERATIONS.values()}) == len(OPERATIONS)
    for route, operation in OPERATIONS.items():
        if RULES[route].roles:
            assert {"token": []} in operation["security"]
            assert {"401", "403"} <= set(operation["responses"])
    assert "HTTPValidationError" not in str(APP.openapi())


def test_those_who_may_not_are_refused_learn_nothing_and_change_nothing(walk):
    faults = []
    for route in RULES:
        for caller in CALLERS:
            if expected := refusal(caller, route):
                answer = walk.call(caller, route)
                if answer.status_code not in expected or NAME in answer.text:
                    faults.append(f"{route} as {caller}: {answer.status_code}, not {expected}")
    assert not faults, "\n".join(faults)
    assert walk.rows() == walk.start


@ON_SQLITE
def test_those_who_may_succeed_within_their_scope_and_leave_a_trace(walk, monkeypatch):
    traces, record, faults = [], audit.record, []
    monkeypatch.setattr(deferred_writes, "note_view", lambda *view: traces.append(view))
    monkeypatch.setattr(audit, "record", lambda *entry, **more: traces.append(record(*entry, **more)))
    for route, rule in RULES.items():
        reads = route.startswith("GET") or route.endswith(("/preview", "/_search"))
        for caller, (_, theirs) in CALLERS.items():
            if refusal(caller, route):
                continue
            traces.clear()
            answer = walk.call(caller, route)
            if not (answer.status_code == rule.status if rule.status else answer.is_success):
                faults.append(f"{route} as {caller}: {answer.status_code} {answer.text[:200]}")
            elif walk.shows_the_record(answer) and not theirs:
                faults.append(f"{route} shows the record to {caller}")
            elif answer.is_success and not traces and needs_a_trace(route, reads, walk, answer):
                faults.append(f"{route} as {caller} is not audited")
            if not reads:
                walk.restore(walk.start)
    assert not faults, "\n".join(faults)


def needs_a_trace(route, reads, walk, answer):
    if not reads:
        return walk.rows() != walk.start
    if route == "GET /api/v1/me":
        return False
    if RULES[route].roles == ADMIN:
        return NAME in answer.text
    return not route.endswith("/preview") and (names_the_record(route) or walk.shows_the_record(answer))


@ON_SQLITE
def test_a_filter_does_not_reach_outside_the_callers_scope(walk):
    wanted = dict.fromkeys(("patient_id", "patient", "subject", "_id"), walk.ward.id)
    wanted |= {"ward_id": walk.here, "search": NAME, "name": NAME}
    tried = set()
    for route, operation in OPERATIONS.items():
        filters = {each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"}
        for name in filters & set(wanted) if route.startswith("GET") else ():
            for caller in (caller for caller, (_, theirs) in CALLERS.items() if not theirs):
                answer = walk.call(caller, route, **{name: wanted[name]})
                assert answer.is_client_error or not walk.shows_the_record(answer), (route, name, caller)
                tried.add(name)
    assert tried == set(wanted)


@ON_SQLITE
def test_no_route_changes_anything_for_a_cookie_without_its_csrf_token(walk):
    changing = [route for route, rule in RULES.items() if rule.roles and not route.startswith("GET")]
    assert {walk.call("admin", route, {"X-CSRF-Token": ""}).status_code for route in changing} == {403}


def test_every_page_too_says_who_may_open_it():
    def calls(dependant):
        return {dependant.call}.union(*map(calls, dependant.dependencies))

    assert [route.path for route in api_routes(APP) if services_of not in calls(route.dependant)] == []


@ON_SQLITE
def test_no_page_shows_the_record_to_a_stranger_or_an_outsider(walk):
    outsiders = [caller for caller, (_, theirs) in CALLERS.items() if not theirs]
    for route in api_routes(APP):
        if not route.include_in_schema and "GET" in route.methods:
            path = re.sub(r"{(\w+)}", lambda found: walk.ids.get(found[1], "a"), route.path_format)
            # An outsider's own list may be a stream without end, so only the record's pages are tried.
            about = any(walk.ids[name] in path for name in OF_THE_RECORD)
            for caller in outsiders if about else ["stranger"]:
                answer = walk.clients[caller].get(path, follow_redirects=False)
                assert NAME not in answer.text, (path, caller)
                assert not (about and answer.is_success), (path, caller)
