import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import func, select

from oxiward_api.access import Access
from oxiward_core.accounts import passwords, sessions, setup
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.errors import NotSignedIn, TooManyTries
from oxiward_core.tables import metadata
from tests.support.api import PASSWORD, Api, secret_of

ME = "/api/v1/me"
SESSIONS = "/api/v1/sessions"


@pytest.fixture
def api(database, clock):
    return Api(database, clock)


def setup_secret(api):
    with api.database.write() as conn:
        path = setup.first_admin_path(conn, api.clock())
    return path and secret_of(path)


def first_admin(secret, username="first", password=PASSWORD):
    return {"secret": secret, "username": username, "name": "Simulated admin", "password": password}


def attempt(client, username, password="not the password", **options):
    return client.post(SESSIONS, json={"username": username, "password": password}, **options)


def test_the_first_admin_is_made_once_by_a_printed_link(api):
    api.token("admin")  # a token is not a person
    earlier, printed = setup_secret(api), setup_secret(api)
    stranger = api.stranger()
    assert stranger.post("/api/v1/setup", json=first_admin("guessed")).status_code == 410
    assert (
        stranger.post("/api/v1/staff-links/describe", json={"secret": printed}).json()["purpose"] == "setup"
    )
    assert api.signed_in("/api/v1/setup", **first_admin(printed)).get(ME).json()["role"] == "admin"
    for secret in (printed, earlier):
        assert stranger.post("/api/v1/setup", json=first_admin(secret, "second")).status_code == 410
    assert setup_secret(api) is None
    assert attempt(stranger, " FIRST ", PASSWORD).status_code == 201


def test_two_set_up_links_opened_together_make_one_admin(api):
    bodies = [first_admin(setup_secret(api), name) for name in ("one", "two")]
    with ThreadPoolExecutor() as pool:
        answers = pool.map(lambda body: api.stranger().post("/api/v1/setup", json=body).status_code, bodies)
    assert sorted(answers) == [201, 410]


def test_a_weak_password_is_refused_and_the_link_is_kept_until_it_expires(api, clock):
    secret = setup_secret(api)
    for weak in ("too short", "aaaaaaaaaaaa", "1234567890", "Password123!", "qwertyuiop"):
        refusal = api.stranger().post("/api/v1/setup", json=first_admin(secret, password=weak))
        assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "password")
        assert weak not in refusal.text
    assert api.stranger().post("/api/v1/staff-links/describe", json={"secret": secret}).status_code == 200
    clock.advance(days=1)
    assert api.stranger().post("/api/v1/setup", json=first_admin(secret)).status_code == 410


def test_a_password_matches_however_its_accents_were_composed():
    assert passwords.matches("cafe\u0301 au lait noir", passwords.hashed("caf\u00e9 au lait noir"))


def test_a_wrong_password_and_an_unknown_username_look_alike(api):
    person = api.add_person()
    wrong, unknown = attempt(api.stranger(), person.username), attempt(api.stranger(), "typed-in-error")
    assert (wrong.status_code, wrong.json()) == (401, unknown.json())
    refused = api.admin.get("/api/v1/audit?action=session.refused")
    assert [entry["actor_id"] for entry in refused.json()["items"]] == ["unknown", person.id]
    assert "typed-in-error" not in refused.text


def test_no_secret_is_stored_as_it_was_given(api):
    browser = api.person()
    invited = api.created("/api/v1/people", username="new", name="Simulated newcomer")
    home = api.created(f"/api/v1/patients/{api.enrol()}/links")
    token = api.admin.headers["authorization"].split()[1]
    with api.database.read() as conn:
        stored = str([conn.execute(select(table)).all() for table in metadata.tables.values()])
    for secret in (PASSWORD, token, secret_of(invited["link"]["url"]), secret_of(home["url"])):
        assert secret not in stored
    assert [value in stored for value in browser.cookies.values()] == [False, False]
    assert "$argon2id$" in stored


def test_guessing_is_slowed_even_for_the_right_password_and_then_forgiven(api, clock):
    person, guesser = api.add_person(), api.stranger()
    assert [attempt(guesser, person.username).status_code for _ in range(6)] == [401] * 5 + [429]
    refusal = attempt(guesser, person.username, PASSWORD)
    assert (refusal.status_code, refusal.headers["retry-after"]) == (429, "60")
    clock.advance(seconds=60)
    assert attempt(guesser, person.username, PASSWORD).status_code == 201


def test_guesses_sent_together_gain_at_most_one_try(api):
    person = api.add_person()
    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(lambda _: attempt(api.stranger(), person.username).status_code, range(12)))
    assert set(answers) == {401, 429}
    assert answers.count(401) <= 6


def test_strangers_cannot_lock_a_clinician_out_of_their_usual_browser(api, clock):
    usual = api.person()
    usual.delete(f"{SESSIONS}/current")
    for number in range(20):
        assert attempt(api.stranger(f"192.0.2.{number}"), usual.username).status_code == 401
    assert attempt(api.stranger("192.0.2.99"), usual.username).status_code == 429
    assert attempt(usual, usual.username, PASSWORD).status_code == 201
    clock.advance(seconds=30)
    assert attempt(api.stranger("192.0.2.98"), usual.username, PASSWORD).status_code == 201


def test_one_ipv6_network_counts_as_one_address(api):
    answers = [attempt(api.stranger(f"2001:db8::{n}"), "anyone").status_code for n in range(6)]
    assert answers == [401] * 5 + [429]
    assert attempt(api.stranger("2001:db8:0:1::1"), "anyone").status_code == 401


def test_two_hashes_run_at_once_and_a_long_line_is_turned_away():
    release, hashing, refused = threading.Event(), [], threading.Semaphore(0)

    def hold():
        try:
            with passwords.turn():
                hashing.append(1)
                release.wait(60)
        except TooManyTries:
            refused.release()

    with ThreadPoolExecutor(20) as pool:
        for _ in range(20):
            pool.submit(hold)
        try:
            assert all(refused.acquire(timeout=60) for _ in range(8))
            assert len(hashing) <= 2
        finally:
            release.set()
    assert len(hashing) == 12


def test_a_session_ends_after_an_idle_hour_or_a_long_shift(api, clock):
    idle, busy = api.person(), api.person()
    clock.advance(minutes=59)
    assert busy.get(ME).status_code == 200
    clock.advance(minutes=1)
    assert idle.get(ME).status_code == 401
    for _ in range(17):
        clock.advance(minutes=50)
        assert busy.get(ME).status_code == 200
    clock.advance(minutes=50)
    assert busy.get(ME).status_code == 401


def test_a_wall_display_stays_on_without_an_admins_powers(api, clock):
    ward = api.add_ward()
    wall = api.person("admin")
    assert "Max-Age=31536000" in wall.post(f"{SESSIONS}/current/display").headers["set-cookie"]
    for _ in range(5):
        clock.advance(days=6)
        me = wall.get(ME).json()
        assert (me["role"], me["ward_ids"]) == ("clinician", [ward])
    assert wall.get("/api/v1/people").status_code == 403
    assert api.admin.delete(f"/api/v1/people/{wall.id}/sessions").status_code == 204
    assert wall.get(ME).status_code == 401


def test_a_stream_that_asks_again_stays_signed_in_and_learns_of_changes(api, clock):
    ward, browser = api.add_ward(), api.person(ward_ids=[])
    secret = next(value for name, value in browser.cookies.items() if "session" in name)
    access = Access.by_session(api.services, secret)
    api.admin.patch(f"/api/v1/people/{browser.id}", json={"ward_ids": [ward]})
    for _ in range(3):
        clock.advance(minutes=45)
        assert access.again().caller.ward_ids == {ward}
    api.admin.patch(f"/api/v1/people/{browser.id}", json={"active": False})
    with pytest.raises(NotSignedIn):
        access.again()


def test_signing_out_or_in_again_ends_the_session_on_the_server(api):
    browser = api.person()
    first = api.stranger(cookies=dict(browser.cookies))
    api.signed_in(SESSIONS, browser, username=browser.username, password=PASSWORD)
    second = api.stranger(cookies=dict(browser.cookies))
    assert (first.get(ME).status_code, second.get(ME).status_code) == (401, 200)
    assert browser.delete(f"{SESSIONS}/current").status_code == 204
    assert second.get(ME).status_code == 401


def test_people_list_and_end_their_own_sessions_only(api):
    desk, other = api.person(), api.person()
    phone = api.signed_in(SESSIONS, username=desk.username, password=PASSWORD)
    path = f"{SESSIONS}/{phone.get(ME).json()['session']['id']}"
    assert len(desk.get(SESSIONS).json()["items"]) == 2
    assert (other.delete(path).status_code, phone.get(ME).status_code) == (404, 200)
    assert (desk.delete(path).status_code, phone.get(ME).status_code) == (204, 401)


def test_the_cookie_alone_changes_nothing(api):
    admin, other = api.person("admin"), api.person("admin")
    body = {"name": "made", "role": "admin"}
    for headers in (
        {"X-CSRF-Token": ""},
        {"X-CSRF-Token": other.headers["X-CSRF-Token"]},
        {"X-CSRF-Token": b"\xe9"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert admin.post("/api/v1/tokens", json=body, headers=headers).status_code == 403
    assert admin.get("/api/v1/tokens").json()["items"] == []
    assert admin.post("/api/v1/tokens", json=body).status_code == 201


def test_another_sites_page_cannot_sign_anyone_in(api):
    person = api.add_person()
    for headers, status in (
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://testserver:81"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://testserver"}, 201),
        ({"Sec-Fetch-Site": "same-origin"}, 201),
    ):
        assert attempt(api.stranger(), person.username, PASSWORD, headers=headers).status_code == status


def test_two_installations_on_one_host_keep_their_cookies_apart(api):
    person, browser = api.add_person(), api.stranger()
    ports = ("http://ward.test:8000", "http://ward.test:8001")
    for base in ports:
        api.signed_in(base + SESSIONS, browser, username=person.username, password=PASSWORD)
    assert len({browser.get(base + ME).json()["session"]["id"] for base in ports}) == 2


def test_behind_an_https_proxy_the_cookie_is_secure_and_hidden_from_scripts(database, clock):
    api = Api(database, clock, public_url="https://ward.test")
    answer = attempt(api.stranger(base_url="http://ward.test"), api.add_person().username, PASSWORD)
    assert "strict-transport-security" in answer.headers
    for cookie in answer.headers.get_list("set-cookie"):
        assert cookie.startswith("__Host-")
        assert {"HttpOnly", "Secure", "SameSite=lax"} <= set(cookie.split("; "))


def test_changing_a_password_needs_the_old_one_and_ends_other_sessions(api):
    here = api.person()
    there = api.signed_in(SESSIONS, username=here.username, password=PASSWORD)
    change = {"current_password": "forgotten", "new_password": "another simulated phrase"}
    assert here.put(f"{ME}/password", json=change).status_code == 422
    assert here.put(f"{ME}/password", json=change | {"current_password": PASSWORD}).status_code == 204
    assert (here.get(ME).status_code, there.get(ME).status_code) == (200, 401)
    assert attempt(there, here.username, PASSWORD).status_code == 401
    assert attempt(there, here.username, change["new_password"]).status_code == 201


def test_the_demo_link_signs_in_simulated_staff_and_nobody_else(api):
    real = api.add_person()
    reset = api.created(f"/api/v1/people/{real.id}/password-links")["url"]
    with api.database.write() as conn:
        work = UnitOfWork(conn, SYSTEM, api.clock())
        path = setup.demo_path(work, setup.add_simulated(work, "Simulated admin", "admin"))
        with pytest.raises(ValueError, match="simulated"):
            setup.demo_path(work, real)
    for browser in (api.stranger(), api.stranger()):
        assert browser.get(path, follow_redirects=False).headers["location"] == "/"
        assert browser.get(ME).json()["name"] == "Simulated admin"
    assert api.stranger().get(f"{SESSIONS}/demo", params={"key": secret_of(reset)}).status_code == 410


def test_upkeep_clears_only_what_has_lapsed(api, clock):
    def counts():
        with api.database.write() as conn:
            sessions.prune(conn, clock())
            names = ("sessions", "staff_links", "failed_tries", "known_browsers")
            return [conn.scalar(select(func.count()).select_from(metadata.tables[name])) for name in names]

    setup_secret(api)
    attempt(api.person(), "nobody")
    assert counts() == [1, 1, 3, 1]
    clock.advance(days=1)
    assert counts() == [0, 0, 0, 1]


def test_the_stalest_session_makes_room_for_a_new_one(api, clock, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_OF_A_KIND", 2)
    browsers = [api.person()]
    for _ in range(2):
        clock.advance(seconds=1)
        browsers.append(api.signed_in(SESSIONS, username=browsers[0].username, password=PASSWORD))
    assert [each.get(ME).status_code for each in browsers] == [401, 200, 200]
