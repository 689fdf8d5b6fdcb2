"""Single sign-on against a real OpenID provider, and the second factor, in Chromium.

The ward is at 127.0.0.1 and the provider at localhost, so that the browser takes them for two sites.
"""

import base64
import hashlib
import io
import itertools
import socket
import threading
from contextlib import closing, contextmanager
from urllib.parse import parse_qsl, urlencode, urlsplit

import httpx
import oidc_provider_mock
import pytest
import segno
import uvicorn
import werkzeug.serving
from playwright.sync_api import expect

from oxiward_api import openid
from oxiward_core.database import Database
from oxiward_web.app import create_app
from tests.support import api, server
from tests.support.api import PASSWORD, secret_of
from tests.support.authenticator import code_at
from tests.support.browser import Visitors, dialog, fill, press
from tests.support.server import eventually, now_ms
from tests.support.ward import ok

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # the provider's, of Authlib

BUTTON = "Sign in with your hospital account"
_subjects = (f"subject-{number}" for number in itertools.count())


class Provider:
    """It does not check PKCE itself, so what it is sent is kept for the test to check."""

    def __init__(self):
        self.app = oidc_provider_mock.app(require_client_registration=True, require_nonce=True)
        self.server = werkzeug.serving.make_server("127.0.0.1", 0, self, threaded=True)
        self.url = f"http://localhost:{self.server.server_port}"
        self.sent, self.instead = {}, {}

    def __call__(self, environ, start_response):
        body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        environ["wsgi.input"], path = io.BytesIO(body), environ["PATH_INFO"]
        self.sent[path] = dict(parse_qsl(environ["QUERY_STRING"]) + parse_qsl(body.decode()))
        return self.instead.get(path, self.app)(environ, start_response)

    def call(self, method, path, body):
        return httpx.request(
            method, self.url + path, json=body, trust_env=False, timeout=60
        ).raise_for_status()

    def user(self, subject=None, **claims):
        subject = subject or next(_subjects)
        self.call("PUT", f"/users/{subject}", {"name": "Simulated Nurse", "groups": ["north"]} | claims)
        return subject


class Site(server.Api):
    def __init__(self, database, url, provider):
        self.url, self.step = url, 0
        known = provider.call(
            "POST", "/oauth2/clients", {"redirect_uris": [f"{url}/sign-on/callback"]}
        ).json()
        client = {"oidc_client_id": known["client_id"], "oidc_client_secret": known["client_secret"]}
        self.api = api.Api(database, self.now, create_app, oidc_issuer=provider.url, **client)
        self.client = self.api.admin
        self.wards = {name: self.api.add_ward() for name in ("north", "south")}
        for name, ward_id in self.wards.items():
            self.post("/api/v1/sign-on-groups", name=name, ward_ids=[ward_id])
            self.enrol(f"Simulated {name}erner", ward_id=ward_id)

    def now(self):
        return now_ms() + self.step


@contextmanager
def running(target, *arguments):
    thread = threading.Thread(target=target, args=arguments)
    thread.start()
    yield
    thread.join()


@pytest.fixture(scope="module")
def provider():
    provider = Provider()
    with provider.server, running(provider.server.serve_forever, 0.05):
        yield provider
        provider.server.shutdown()


@pytest.fixture(scope="module")
def site(sqlite, provider):
    with closing(Database(sqlite.new_url())) as database, socket.create_server(("127.0.0.1", 0)) as line:
        site = Site(database, f"http://127.0.0.1:{line.getsockname()[1]}", provider)
        options = {"lifespan": "off", "log_config": None, "timeout_graceful_shutdown": 1}
        web = uvicorn.Server(uvicorn.Config(site.api, **options))
        with running(web.run, [line]):
            eventually(lambda: web.started)
            yield site
            web.should_exit = True


@pytest.fixture
def visitors(browser, site, provider):
    with Visitors(browser, site) as visitors:
        visitors.refusals_expected = True
        visitors._asked = lambda _: None  # it leaves for the provider; `page` stops it going further
        yield visitors
    provider.instead.clear()


@pytest.fixture
def page(visitors, site, provider):
    page = visitors.stranger()
    # The provider's page asks the internet for its styles.
    page.context.route(lambda url: not url.startswith((site.url, provider.url)), lambda route: route.abort())
    return page


def sign_on(page, subject, start="/sign-in", **altered):
    page.goto(start)
    press(page, BUTTON)
    page.wait_for_url("**/oauth2/authorize?*")
    if altered:
        address = urlsplit(page.url)
        page.goto(address._replace(query=urlencode(dict(parse_qsl(address.query)) | altered)).geturl())
    page.locator("input[name=sub]").fill(subject)
    page.locator("input[name=sub]").press("Enter")
    page.wait_for_url("http://127.0.0.1:*/**")


def me(page):
    answer = page.request.get("/api/v1/me")
    return answer.json() if answer.ok else None


def test_a_nurse_signs_on_with_pkce_and_sees_the_wards_of_her_groups(page, provider, site):
    sign_on(page, provider.user(groups=["north", "canteen"]), "/")
    expect(page.get_by_text("Simulated northerner")).to_be_visible()
    expect(page.get_by_text("Simulated southerner")).to_have_count(0)

    asked, verifier = provider.sent["/oauth2/authorize"], provider.sent["/oauth2/token"]["code_verifier"]
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
    assert (asked["code_challenge_method"], asked["code_challenge"]) == ("S256", challenge)
    assert verifier not in asked.values()
    assert "prompt" not in asked

    csrf = {"X-CSRF-Token": me(page)["csrf_token"]}
    assert page.request.post("/api/v1/sessions/current/display", headers=csrf).status == 409
    assert site.client.post(f"/api/v1/people/{me(page)['id']}/password-links").status_code == 409
    page.goto("/sign-in")
    assert page.request.delete("/api/v1/sessions/current", headers=csrf).ok
    sign_on(page, provider.user(), "/sign-in?next=/account")
    assert (provider.sent["/oauth2/authorize"]["prompt"], page.url) == ("login", f"{site.url}/account")


def test_an_account_follows_its_subject_and_its_groups_and_never_its_address(page, provider, site):
    local = site.api.add_person("admin")
    same = {"email": local.username, "preferred_username": local.username, "name": local.name}
    sign_on(page, subject := provider.user(**same), "/account")
    first = me(page)
    assert (first["id"] != local.id, first["role"]) == (True, "clinician")
    expect(page.get_by_text("You sign in through your provider")).to_be_visible()

    again = "/sign-in?next=/account"
    sign_on(page, provider.user(subject, email="new@example.org", groups=["north", "south"]), again)
    assert (me(page)["id"], me(page)["ward_ids"]) == (first["id"], sorted(site.wards.values()))
    site.post("/api/v1/sign-on-groups", name="leads", role="admin")
    sign_on(page, provider.user(subject, groups="leads"), again)
    assert (me(page)["id"], me(page)["role"]) == (first["id"], "admin")

    sign_on(page, provider.user(subject, groups=[]))
    expect(page.get_by_role("alert")).to_contain_text("no access")
    assert me(page) is None
    ok(site.client.patch(f"/api/v1/people/{first['id']}", json={"active": False}))
    sign_on(page, provider.user(subject))
    assert me(page) is None


def test_an_answer_that_is_wrong_in_any_way_signs_nobody_in(page, provider, site, caplog):
    people = site.items("/api/v1/people")
    ours = site.api.services.settings.oidc_client_id
    for claims, altered, cause in (
        ({}, {"state": "another"}, "the state"),
        ({}, {"nonce": "another"}, "nonce"),
        ({"aud": "another-client"}, {}, "aud"),
        ({"aud": "another-client", "azp": ours}, {}, "aud"),
        ({"exp": now_ms() // 1000 - 120}, {}, "expired"),
        ({"iss": "https://another.invalid"}, {}, "iss"),
        ({}, {}, "signature"),
    ):
        if cause == "signature":
            (key,) = provider.call("GET", "/jwks", None).json()["keys"]
            key["n"] = key["n"][:20] + key["n"][20:40][::-1] + key["n"][40:]
            keys = werkzeug.Response(httpx.Response(200, json={"keys": [key]}).content)
            provider.instead["/jwks"] = keys
        caplog.clear()
        sign_on(page, provider.user(**claims), **altered)
        expect(page.get_by_role("alert")).to_be_visible()
        (logged,) = [each.message for each in caplog.records if each.name.startswith("oxiward")]
        assert cause in logged.lower().partition("): ")[2]
        assert me(page) is None
    assert site.items("/api/v1/people") == people


def test_the_way_back_works_once_and_only_in_the_browser_that_set_out(site, provider):
    own, other = (site.api.stranger(base_url=site.url, follow_redirects=False) for _ in range(2))
    there = own.get("/sign-on/start?next=//elsewhere.invalid").headers["location"]
    back = httpx.post(there, data={"sub": provider.user()}, trust_env=False, timeout=60).headers["location"]
    other.get("/sign-on/start")
    assert "failed=stale" in other.get(back).headers["location"]
    cookies = httpx.Cookies(own.cookies)
    assert own.get(back).headers["location"] == "/"
    other.cookies = cookies
    assert "failed=untrusted" in other.get(back).headers["location"]
    assert (own.get("/api/v1/me").status_code, other.get("/api/v1/me").status_code) == (200, 401)


def test_a_local_admin_gets_in_while_the_provider_is_down(page, provider, site):
    provider.instead["/.well-known/openid-configuration"] = werkzeug.Response(status=503)
    openid._discovered.cache_clear()
    page.goto("/admin/sign-on")
    press(page, BUTTON)
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
    fill(page, username=site.api.add_person("admin").username, password=PASSWORD)
    press(page, "Sign in")
    press(page, "Add a group")
    fill(dialog(page), name="night")
    dialog(page).get_by_label("Every ward").check()
    press(dialog(page), "Save")
    expect(page.get_by_role("row", name="night")).to_contain_text("Every ward")


def test_a_required_second_factor_is_set_up_and_used_while_another_screen_keeps_watching(
    page, visitors, site
):
    watching = visitors.staff()
    watching.goto("/")
    person = site.api.add_person()
    ok(site.client.patch("/api/v1/preferences", json={"require_second_factor": True}))
    try:
        page.goto("/alerts")
        fill(page, username=person.username, password=PASSWORD)
        press(page, "Sign in")
        expect(page.get_by_text("This page is not watching the ward")).to_be_visible()
        fill(page, password=PASSWORD)
        press(page, "Continue")
        expect(page.locator("#qr")).to_be_visible()
        secret, uri = (
            page.locator("#key").inner_text().replace(" ", ""),
            page.locator("#uri").get_attribute("href"),
        )
        assert dict(parse_qsl(urlsplit(uri).query))["secret"] == secret
        drawn = segno.make_qr(uri, error="m").svg_data_uri(light="#fff", omitsize=True)
        assert page.locator("#qr").get_attribute("src") == drawn
        fill(page.locator("#confirm"), code=code_at(secret, site.now()))
        press(page, "Turn it on")
        expect(page.locator("#codes")).to_be_visible()
        recovery_codes = page.locator("#codes").inner_text().split()
        press(page, "I have kept them")
        page.wait_for_url(f"{site.url}/alerts")

        page.goto("/sign-in?next=/account")
        fill(page, username=person.username, password=PASSWORD)
        press(page, "Sign in")
        expect(page.locator("[name=code]")).to_be_focused()
        fill(page, code=code_at(secret, site.now() + 30_000))
        press(page, "Sign in")
        expect(page.get_by_text("10 recovery codes left")).to_be_visible()

        link = site.post(f"/api/v1/people/{person.id}/password-links")["url"]
        page.goto(f"/set-password#{secret_of(link)}")
        fill(page, password=PASSWORD, code=recovery_codes[0])
        press(page, "Save and sign in")
        page.wait_for_url(f"{site.url}/")

        site.enrol("Simulated newcomer")
        expect(watching.get_by_text("Simulated newcomer")).to_be_visible()
        watching.reload()
        expect(watching.get_by_text("A second factor is now required")).to_be_visible()
    finally:
        site.client.patch("/api/v1/preferences", json={"require_second_factor": False})
