import base64
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import Text, type_coerce

from oxiward_core.accounts import second_factor
from oxiward_core.database import Database
from oxiward_core.tables.accounts import second_factors
from oxiward_web.app import create_app
from tests.support.api import PASSWORD, Api, secret_of
from tests.support.authenticator import code_at, enrol
from tests.support.ward import ok

HTML = {"Accept": "text/html"}


@pytest.fixture
def api(sqlite, clock):
    with closing(Database(sqlite.new_url())) as database:
        yield Api(database, clock, create_app)


@pytest.fixture
def nurse(api):
    return enrol(api, api.person())


def sign_in(api, person, code=None, password=PASSWORD, client=None):
    body = {"username": person.username, "password": password} | ({} if code is None else {"code": code})
    return (client or api.stranger()).post("/api/v1/sessions", json=body)


def require(api, on=True):
    ok(api.admin.patch("/api/v1/preferences", json={"require_second_factor": on}))


def wrong(api, person):
    right = {code_at(person.secret, api.clock() + step * 30_000) for step in (-1, 0, 1)}
    return next(code for code in ("000000", "000001", "000002", "000003") if code not in right)


def test_the_tests_own_authenticator_gives_the_codes_of_rfc_6238():
    secret = base64.b32encode(b"12345678901234567890").decode()
    assert [code_at(secret, s * 1000) for s in (59, 1111111109)] == ["287082", "081804"]


def test_a_code_is_needed_only_once_it_is_confirmed(api):
    nurse = api.person()
    assert nurse.post("/api/v1/me/totp", json={"password": "not the password"}).status_code == 422
    offer = ok(nurse.post("/api/v1/me/totp", json={"password": PASSWORD}))
    nurse.secret = offer["secret"]
    assert offer["uri"] == f"otpauth://totp/Oxiward:{nurse.username}?secret={nurse.secret}&issuer=Oxiward"
    assert nurse.post("/api/v1/me/totp/confirm", json={"code": wrong(api, nurse)}).is_client_error
    assert sign_in(api, nurse).status_code == 201

    code = code_at(nurse.secret, api.clock())
    ok(nurse.post("/api/v1/me/totp/confirm", json={"code": code}))
    refused = sign_in(api, nurse)
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (401, "code")
    assert not refused.cookies
    assert "used already" in sign_in(api, nurse, code).text


def test_a_code_works_once_for_a_step_either_way_and_not_without_the_password(api, nurse):
    api.clock.advance(300)
    old, before, now, after, far = (code_at(nurse.secret, api.clock() + n * 30_000) for n in range(-2, 3))
    assert "errors" not in sign_in(api, nurse, before, "not the password").json()
    arabic = after.translate(str.maketrans("0123456789", "٠١٢٣٤٥٦٧٨٩"))
    tries = [old, far, "", "é\x00", before, before, f" {now[:3]} {now[3:]}", arabic, now]
    statuses = [sign_in(api, nurse, code).status_code for code in tries]
    assert statuses == [401, 401, 401, 401, 201, 401, 201, 201, 401]


def test_requests_at_one_moment_share_one_use_of_a_code_and_one_allowance(database, clock):
    api = Api(database, clock, create_app)
    nurse = enrol(api, api.person())

    def at_once(code, count):
        with ThreadPoolExecutor(4) as pool:
            return Counter(pool.map(lambda _: sign_in(api, nurse, code).status_code, range(count)))

    assert at_once(code_at(nurse.secret, clock()), 4) == {201: 1, 401: 3}
    assert at_once(nurse.recovery_codes[0], 4) == {201: 1, 401: 3}
    assert at_once(wrong(api, nurse), 10) == {401: 7, 429: 3}


def test_guesses_from_many_addresses_share_a_limit_that_spares_the_persons_own_browser(api, nurse):
    for number in range(second_factor.GUESSES.failures):
        stranger = api.stranger(f"192.0.2.{number}")
        assert sign_in(api, nurse, wrong(api, nurse), client=stranger).status_code == 401
    right = code_at(nurse.secret, api.clock())
    refused = sign_in(api, nurse, right)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "300")
    assert sign_in(api, nurse, right, client=nurse).status_code == 201
    api.clock.advance(300)
    assert sign_in(api, nurse, code_at(nurse.secret, api.clock())).status_code == 201


def test_a_lost_phone_is_replaced_with_recovery_codes(api, nurse):
    first, second, third, *_ = nurse.recovery_codes
    assert sign_in(api, nurse, first.upper().replace("-", " ")).status_code == 201
    assert sign_in(api, nurse, first).status_code == 401
    for route in ("", "/recovery-codes", "/remove"):
        assert nurse.post(f"/api/v1/me/totp{route}", json={"password": PASSWORD}).status_code == 401
    lost = nurse.secret
    enrol(api, nurse, code=second)
    tries = (third, code_at(lost, api.clock()), code_at(nurse.secret, api.clock()))
    assert [sign_in(api, nurse, code).status_code for code in tries] == [401, 401, 201]

    proof = {"password": PASSWORD, "code": nurse.recovery_codes[0]}
    renewed = ok(nurse.post("/api/v1/me/totp/recovery-codes", json=proof))["recovery_codes"]
    assert sign_in(api, nurse, nurse.recovery_codes[1]).status_code == 401
    proof["code"] = renewed[0]
    require(api)
    assert nurse.post("/api/v1/me/totp/remove", json=proof).status_code == 409
    require(api, False)
    assert nurse.post("/api/v1/me/totp/remove", json=proof).status_code == 204
    assert sign_in(api, nurse).status_code == 201


def test_a_reset_link_does_not_get_round_it(api, nurse):
    secret = secret_of(api.created(f"/api/v1/people/{nurse.id}/password-links")["url"])
    holder, chosen = api.stranger(), {"secret": secret, "password": "another simulated passphrase"}
    assert ok(holder.post("/api/v1/staff-links/describe", json={"secret": secret}))["needs_code"]
    for more in ({}, {"code": wrong(api, nurse)}):
        assert holder.post("/api/v1/password", json=chosen | more).status_code == 401
    assert (holder.get("/api/v1/me").status_code, nurse.get("/api/v1/me").status_code) == (401, 200)
    ok(holder.post("/api/v1/password", json=chosen | {"code": code_at(nurse.secret, api.clock())}))
    assert sign_in(api, nurse, password=chosen["password"]).status_code == 401


def test_the_requirement_blinds_nobody_who_is_watching(api):
    nurse, wall, home = api.person(), api.person(), api.patient(api.enrol())
    ok(wall.post("/api/v1/sessions/current/display"))
    require(api)
    for watcher in (nurse, wall, api.clinician()):
        assert watcher.get("/live/status").status_code == watcher.get("/api/v1/patients").status_code == 200
    due = [ok(each.get("/api/v1/me"))["second_factor_due"] for each in (nurse, wall, home)]
    assert due == ["at_next_sign_in", None, None]
    assert nurse.post("/api/v1/sessions/current/display").status_code == 409


def test_once_required_a_password_or_a_link_opens_nothing_but_the_set_up(api):
    person = api.add_person("admin")
    require(api)
    link = api.created(f"/api/v1/people/{person.id}/password-links")["url"]
    by_link = api.signed_in("/api/v1/password", secret=secret_of(link), password=PASSWORD)
    own = api.signed_in("/api/v1/sessions", username=person.username, password=PASSWORD)
    for client in (by_link, own):
        assert ok(client.get("/api/v1/me"))["second_factor_due"] == "now"
        for path in ("/api/v1/patients", "/fhir/Patient", "/metrics", "/live/ward", "/admin"):
            assert client.get(path).status_code == 403, path
        assert client.post("/api/v1/sessions/current/display").status_code == 403
        assert "not watching the ward" in client.get("/alerts", headers=HTML).text
    enrol(api, own)
    assert (own.get("/api/v1/patients").status_code, by_link.get("/api/v1/me").status_code) == (200, 401)


def test_an_admin_resets_a_colleagues_but_not_their_own(api, nurse):
    admin = enrol(api, api.person("admin"))
    wall = api.signed_in(
        "/api/v1/sessions", username=nurse.username, password=PASSWORD, code=nurse.recovery_codes[0]
    )
    ok(wall.post("/api/v1/sessions/current/display"))
    assert admin.delete(f"/api/v1/people/{admin.id}/totp").status_code == 409
    assert ok(admin.get(f"/api/v1/people/{nurse.id}"))["has_second_factor"]
    assert admin.delete(f"/api/v1/people/{nurse.id}/totp").status_code == 204
    assert (nurse.get("/api/v1/me").status_code, wall.get("/api/v1/me").status_code) == (401, 200)
    assert not ok(admin.get(f"/api/v1/people/{nurse.id}"))["has_second_factor"]
    assert sign_in(api, nurse).status_code == 201


def test_a_secret_that_cannot_be_decrypted_lets_in_a_recovery_code_and_nothing_else(api, nurse):
    with api.database.write() as conn:
        conn.execute(second_factors.update().values(secret=type_coerce("encrypted:00000000:AAAA", Text)))
    assert sign_in(api, nurse).status_code == 401
    assert "lacks the key" in sign_in(api, nurse, code_at(nurse.secret, api.clock())).text
    assert sign_in(api, nurse, nurse.recovery_codes[0]).status_code == 201
    assert "9 recovery codes left" in nurse.get("/account").text
