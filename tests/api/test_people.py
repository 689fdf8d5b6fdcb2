import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient

from oxiward_core.accounts import people
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.errors import Conflict, Invalid
from oxiward_web.app import create_app
from tests.support.api import PASSWORD, Api, secret_of

ME = "/api/v1/me"
PEOPLE = "/api/v1/people"


@pytest.fixture
def api(database, clock):
    return Api(database, clock)


def choose_password(api, url, password=PASSWORD):
    return api.stranger().post("/api/v1/password", json={"secret": secret_of(url), "password": password})


def sign_in(api, username, password=PASSWORD):
    return api.stranger().post("/api/v1/sessions", json={"username": username, "password": password})


def test_an_invitation_works_once_and_gives_the_wards_it_names(api):
    ward = api.add_ward()
    invited = api.created(PEOPLE, username="Nurse@Ward.test", name="Simulated nurse", ward_ids=[ward])
    url = invited["link"]["url"]
    assert url.startswith("http://testserver/set-password#")
    assert sign_in(api, "nurse@ward.test", "").status_code == 401
    described = api.stranger().post("/api/v1/staff-links/describe", json={"secret": secret_of(url)}).json()
    assert (described["purpose"], described["username"]) == ("invitation", "nurse@ward.test")
    assert choose_password(api, url).json()["ward_ids"] == [ward]
    assert choose_password(api, url).status_code == 410
    assert sign_in(api, "nurse@ward.test").status_code == 201


def test_an_invitation_expires_and_a_new_link_replaces_the_old(api, clock):
    invited = api.created(PEOPLE, username="nurse", name="Simulated nurse")
    clock.advance(days=7)
    assert choose_password(api, invited["link"]["url"]).status_code == 410
    older, newer = (api.created(f"{PEOPLE}/{invited['id']}/password-links")["url"] for _ in range(2))
    assert [choose_password(api, url).status_code for url in (older, newer)] == [410, 201]


def test_a_taken_username_and_an_unknown_ward_are_refused(api):
    one, other = api.add_person(), api.add_person()
    assert (
        api.admin.post(PEOPLE, json={"username": one.username.upper(), "name": "Simulated"}).status_code
        == 409
    )
    assert api.admin.patch(f"{PEOPLE}/{other.id}", json={"username": one.username}).status_code == 409
    assert api.admin.patch(f"{PEOPLE}/{other.id}", json={"ward_ids": ["nowhere"]}).status_code == 422


def test_a_change_leaves_other_fields_alone(api):
    ward = api.add_ward()
    path = f"{PEOPLE}/{api.add_person(ward_ids=[ward]).id}"
    before = api.admin.get(path).json()
    api.admin.patch(path, json={"name": "Simulated, renamed"})
    assert api.admin.get(path).json() == before | {"name": "Simulated, renamed"}
    assert api.admin.patch(path, json={"ward_ids": None}).json()["ward_ids"] is None


def test_a_reset_ends_the_old_password_and_sessions_when_it_is_used(api):
    browser = api.person()
    url = api.created(f"{PEOPLE}/{browser.id}/password-links")["url"]
    assert browser.get(ME).status_code == 200
    assert choose_password(api, url, "another simulated phrase").status_code == 201
    assert browser.get(ME).status_code == 401
    assert sign_in(api, browser.username).status_code == 401


def test_deactivation_ends_sessions_and_links_and_reactivation_revives_neither(api):
    browser = api.person()
    path = f"{PEOPLE}/{browser.id}"
    url = api.created(f"{path}/password-links")["url"]
    api.admin.patch(path, json={"active": False})
    assert browser.get(ME).status_code == 401
    assert sign_in(api, browser.username).status_code == 401
    assert api.admin.post(f"{path}/password-links").status_code == 409
    api.admin.patch(path, json={"active": True})
    assert (browser.get(ME).status_code, choose_password(api, url).status_code) == (401, 410)
    assert sign_in(api, browser.username).status_code == 201


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_deactivation_ends_an_open_ward_list(database, clock):
    api = Api(database, clock, create_app)
    browser, events = api.person(), []

    async def deactivating_in_mid_stream(scope, receive, send):
        async def watch(message):
            if message.get("body", b"").startswith(b"data:"):
                events.append(message)
                with database.write() as conn:
                    people.change(
                        UnitOfWork(conn, SYSTEM, clock()), browser.id, people.PersonChanges(active=False)
                    )
            await send(message)

        await asyncio.wait_for(api(scope, receive, watch), 60)

    TestClient(deactivating_in_mid_stream, cookies=dict(browser.cookies)).get("/live/ward")
    assert 1 <= len(events) <= 4  # the first, and three beats


def test_the_last_admin_who_can_sign_in_is_never_lost(api):
    admin = api.person("admin")
    invited = api.created(PEOPLE, username="next", name="Simulated successor", role="admin")
    for change in ({"active": False}, {"role": "clinician"}):
        assert admin.patch(f"{PEOPLE}/{admin.id}", json=change).status_code == 409
    choose_password(api, invited["link"]["url"])
    assert admin.patch(f"{PEOPLE}/{admin.id}", json={"role": "clinician"}).status_code == 200
    assert admin.get(PEOPLE).status_code == 403


def test_two_admins_who_remove_each_other_together_leave_one(api):
    admins, both_decided = [api.add_person("admin") for _ in range(2)], threading.Barrier(2)

    def remove(admin):
        with suppress(Conflict), api.database.write() as conn:
            people.change(UnitOfWork(conn, SYSTEM, 0), admin.id, people.PersonChanges(active=False))
            with suppress(threading.BrokenBarrierError):
                both_decided.wait(0.5)  # holds the first open, to give the second its chance

    with ThreadPoolExecutor() as pool:
        list(pool.map(remove, admins))
    assert sorted(each["active"] for each in api.admin.get(PEOPLE).json()["items"]) == [False, True]


def test_an_alert_can_be_given_only_to_someone_who_sees_the_patient(api):
    here, there = api.add_ward(), api.add_ward()
    patient = api.enrol(ward_id=here)
    may = [api.add_person("admin"), api.add_person(ward_ids=[here]), api.add_person(ward_ids=None)]
    elsewhere, left = api.add_person(ward_ids=[there]), api.add_person(ward_ids=[here])
    api.admin.patch(f"{PEOPLE}/{left.id}", json={"active": False})
    first = api.admin.get("/api/v1/colleagues", params={"patient_id": patient, "limit": 2}).json()
    rest = api.admin.get("/api/v1/colleagues", params={"patient_id": patient, "cursor": first["next"]}).json()
    assert [each["id"] for each in first["items"] + rest["items"]] == [person.id for person in may]
    with api.database.read() as conn:
        work, on_ward = UnitOfWork(conn, SYSTEM, 0), SimpleNamespace(ward_id=here)
        assert [people.assignable(work, person.id, on_ward) for person in may] == [p.name for p in may]
        for person in (elsewhere, left):
            with pytest.raises(Invalid):
                people.assignable(work, person.id, on_ward)


def test_a_token_is_shown_once_and_stops_when_revoked_or_expired(api, clock):
    revoked = api.created("/api/v1/tokens", name="Simulated feed", role="clinician")
    brief = api.created("/api/v1/tokens", name="Simulated feed", role="clinician", days=1)

    def use(token):
        return api.stranger().get(ME, headers={"Authorization": f"bearer {token['token']}"})

    assert use(revoked).status_code == use(brief).status_code == 200
    listing = api.admin.get("/api/v1/tokens")
    assert revoked["token"] not in listing.text
    assert {each["used_at"] for each in listing.json()["items"]} == {"2026-12-20T10:00:00Z"}
    api.admin.delete(f"/api/v1/tokens/{revoked['id']}")
    clock.advance(days=1)
    assert (use(revoked).status_code, use(brief).status_code) == (401, 401)
    assert "revoked" in use(revoked).text
    assert "expired" in use(brief).text


def test_a_clinician_sees_their_wards_and_patients_in_no_ward(api):
    unlimited = api.clinician()
    here, there = api.add_ward(), api.add_ward()
    ours, theirs, nobodys = api.enrol(ward_id=here), api.enrol(ward_id=there), api.enrol()

    def seen(client):
        return {each["id"] for each in client.get("/api/v1/patients").json()["items"]}

    assert seen(unlimited) == {ours, theirs, nobodys}
    assert seen(api.clinician(here)) == seen(api.person(ward_ids=[here])) == {ours, nobodys}
    assert seen(api.token("clinician", [])) == seen(api.person(ward_ids=[])) == {nobodys}
