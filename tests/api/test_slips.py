"""The mistakes of a first hour with the API are named, and none passes for an answer."""

import pytest

from oxiward_core.times import system_clock
from tests.support.api import Api

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def api(database):
    return Api(database, system_clock)


def test_a_misspelt_filter_is_refused_and_does_not_answer_with_everyones_alerts(api):
    reply = api.admin.get("/api/v1/alerts?patient=abc")
    assert reply.status_code == 422
    assert "no parameter 'patient'" in reply.json()["detail"]
    assert "patient_id" in reply.json()["detail"]
    assert api.admin.get("/api/v1/me?limit=5&_=123").status_code == 200


@pytest.mark.parametrize(
    "asked",
    ["alerts?patient_id=", "devices?patient_id=", "patients?ward_id=", "deliveries?endpoint_id="],
)
def test_a_filter_by_an_unknown_id_does_not_pass_for_an_empty_list(api, asked):
    reply = api.admin.get(f"/api/v1/{asked}mistyped")
    assert (reply.status_code, "no such" in reply.json()["detail"]) == (404, True)


def test_every_documented_parameter_is_known(api):
    for path, methods in api.admin.get("/api/v1/openapi.json").json()["paths"].items():
        names = [p["name"] for p in methods.get("get", {}).get("parameters", ()) if p["in"] == "query"]
        if names:
            reply = api.admin.get(path, params=dict.fromkeys(names, "1"))
            assert "no parameter" not in reply.text, path


def test_a_body_that_is_sent_wrongly_says_how_to_send_it(api):
    as_json = {"content-type": "application/json"}
    as_curl_does = {"content-type": "application/x-www-form-urlencoded"}
    for route, request, cause in [
        ("patients", {"content": '{"name": "A"}', "headers": as_curl_does}, "Content-Type: application/json"),
        ("patients", {"content": "{'name': 'A'}", "headers": as_json}, "double quotes (character 2)"),
        ("patients", {"json": {"name": "A", "dob": "1950-01-01"}}, "dob: is not a field here"),
        ("patient-lists", {"data": {"file": "list.csv"}}, "file=@"),
    ]:
        reply = api.admin.post(f"/api/v1/{route}", **request)
        assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text


def test_a_monitor_that_sends_head_learns_the_same_as_by_get(api):
    assert [api.stranger().head(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
