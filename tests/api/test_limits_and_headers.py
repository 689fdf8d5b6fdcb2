import asyncio

import pytest
from fastapi import UploadFile

from oxiward_api.access import Staff
from oxiward_api.app import create_api
from oxiward_api.body_limits import MIB, body_of_at_most
from tests.support.api import Api

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)

CHUNK = 64 * 1024
FORM = {"content-type": "multipart/form-data; boundary=b"}
PART = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'


def with_test_routes(services):
    app = create_api(services)

    @app.post("/api/upload", openapi_extra=body_of_at_most(MIB))
    def upload(staff: Staff, file: UploadFile) -> int:
        return file.size

    @app.get("/api/crash")
    def crash():
        raise RuntimeError("a patient's name")

    return app


@pytest.fixture
def api(database, clock):
    return Api(database, clock, with_test_routes)


def endless(api, path, headers):
    """Offers a body without end. Returns the status, and how many bytes were taken."""
    taken, sent = [], []

    async def receive():
        taken.append(CHUNK)
        assert len(taken) < 100
        return {
            "type": "http.request",
            "body": (PART if len(taken) == 1 else b"").ljust(CHUNK),
            "more_body": True,
        }

    async def send(message):
        sent.append(message)

    scope = {"type": "http", "method": "POST", "scheme": "http", "path": path, "query_string": b""}
    scope["headers"] = [(name.encode(), value.encode()) for name, value in headers.items()]
    asyncio.run(api(scope, receive, send))
    return sent[0]["status"], sum(taken)


def test_a_body_is_cut_off_at_its_limit_or_refused_unread(api):
    staff = FORM | {"authorization": api.admin.headers["authorization"]}
    assert endless(api, "/api/v1/sessions", {}) == (413, 256 * 1024 + CHUNK)
    assert endless(api, "/api/v1/sessions", {"content-length": str(256 * 1024 + 1)}) == (413, 0)
    assert endless(api, "/api/upload", staff) == (413, MIB + CHUNK)
    assert endless(api, "/api/upload", staff | {"content-length": "9" * 5000}) == (413, 0)


def test_a_strangers_upload_is_not_read(api):
    assert endless(api, "/api/upload", FORM) == (401, 0)


def test_a_route_takes_what_it_declares_and_names_its_limit(api):
    assert api.admin.post("/api/upload", files={"file": b"x" * 1_000_000}).json() == 1_000_000
    refusal = api.admin.post("/api/upload", files={"file": b"x" * MIB})
    assert refusal.headers["content-type"] == "application/problem+json"
    assert "1 MiB" in refusal.json()["detail"]


def test_every_answer_forbids_inline_script_framing_and_caching(api):
    stranger = api.stranger(raise_server_exceptions=False)
    answers = [api.admin.get("/api/v1/me"), *map(stranger.get, ("/api/v1/me", "/api/none", "/api/crash"))]
    assert [answer.status_code for answer in answers] == [200, 401, 404, 500]
    for answer in answers:
        policy = answer.headers["content-security-policy"].split("; ")
        assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy)
        assert answer.headers["cache-control"] == "no-store"
        assert answer.headers["x-content-type-options"] == "nosniff"
        assert answer.headers["referrer-policy"] == "same-origin"
        assert "patient's name" not in answer.text


def test_odd_headers_and_bodies_are_refused_without_a_crash(api):
    stranger = api.stranger()
    for headers in (
        {"Authorization": "Bearer"},
        {"Authorization": b"Bearer \xff\xfe"},
        {"Authorization": "Basic abc"},
        {"Cookie": b'=;;"\xff'},
        {"Host": "["},
        {"Host": "a:b:c"},
    ):
        assert stranger.get("/api/v1/me", headers=headers).status_code == 401
    for body in (b"[" * 100_000, b"\xff", b'{"username": "\\ud800", "password": "\\ud800"}', b""):
        answer = stranger.post("/api/v1/sessions", content=body, headers={"Content-Type": "application/json"})
        assert answer.status_code in (400, 422)
