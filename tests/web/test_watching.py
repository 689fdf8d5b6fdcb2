"""An open page never stops watching quietly, and no clock makes an old value look current.

The pages are served from this process, so that a test can set the server's clock and cut its line.
"""

import asyncio
import re
import socket
import sqlite3
import threading
from contextlib import closing

import pytest
import uvicorn
from fastapi.responses import HTMLResponse
from playwright.sync_api import expect

from oxiward_core.database import Database
from oxiward_core.operations import health
from oxiward_web.app import create_app
from tests.support import api, server
from tests.support.api import PASSWORD, secret_of
from tests.support.browser import COUNT_TONES, Visitors, fill, press
from tests.support.server import eventually, now_ms

NAME = "Simulated Watched"
MINUTE, HOUR = 60_000, 3_600_000
NOT_LIVE = re.compile("^NOT LIVE")

SETTABLE_CLOCKS = """
  window.skew = { wall: 0, running: 0 };
  const [wall, running] = [Date.now, performance.now.bind(performance)];
  Date.now = () => wall() + skew.wall;
  performance.now = () => running() + skew.running;
"""
# Worse than any browser, which still runs a hidden tab's timers once a minute.
IN_THE_BACKGROUND = (
    "Object.defineProperty(document, 'hidden', { value: true }); window.setInterval = () => 0;"
)


class Site(server.Api):
    """One ward with one well patient, whose typed value is current for two minutes."""

    def __init__(self, database, url):
        self.database, self.url = database, url
        self.step = 0
        self.instead = None  # what answers in the server's place
        self.held = False  # its answers wait on the way
        self.api = api.Api(database, lambda: now_ms() + self.step, create_app)
        self.client = self.api.admin
        self.ward_id = self.api.add_ward()
        self.patient_id = self.enrol(NAME, ward_id=self.ward_id)
        self.measure(97)

    def measure(self, spo2):
        self.post(f"/api/v1/patients/{self.patient_id}/observations", spo2=spo2)

    def patch(self, path, **changes):
        assert self.client.patch(f"/api/v1{path}", json=changes).is_success

    async def __call__(self, scope, receive, send):
        async def carry(message):
            while self.held:
                await asyncio.sleep(0.05)
            await send(message)

        await (self.instead or self.api)(scope, receive, carry)


@pytest.fixture
def site(sqlite, monkeypatch):
    monkeypatch.setattr(health, "check", lambda *_: health.Health(True, []))  # no other part runs here
    with closing(Database(sqlite.new_url())) as database, socket.create_server(("127.0.0.1", 0)) as line:
        site = Site(database, f"http://127.0.0.1:{line.getsockname()[1]}")
        config = uvicorn.Config(site, lifespan="off", log_config=None, timeout_graceful_shutdown=1)
        web = uvicorn.Server(config)
        thread = threading.Thread(target=web.run, args=([line],))
        thread.start()
        eventually(lambda: web.started)
        yield site
        site.held, web.should_exit = False, True
        thread.join()


@pytest.fixture
def visitors(browser, site):
    with Visitors(browser, site) as visitors:
        visitors.refusals_expected = True
        yield visitors


def watch(page, path="/", more=""):
    """Opens a staff page with Sound on, as someone who has clicked on it."""
    page.add_init_script(
        f"{COUNT_TONES}{SETTABLE_CLOCKS}{more} localStorage.sound = localStorage.notices = true"
    )
    with page.expect_response("**/live/**"):
        page.goto(path)
    page.locator("#main").click(position={"x": 2, "y": 2})
    assert page.evaluate("tones") == 0
    return page


def expect_alarm(page):
    expect(page.locator("#banners")).to_contain_text("has stopped watching")
    expect(page).to_have_title(NOT_LIVE)
    eventually(lambda: page.evaluate("tones"))
    assert page.evaluate("notices") == ["This page has stopped watching the ward"]


def expect_stopped(page, why):
    expect_alarm(page)
    expect(page.locator("main")).to_contain_text(why)
    assert NAME not in page.content()
    expect(page.locator(".value")).to_have_count(0)


def expect_current(page, current=True):
    value = page.locator(":is(.spo2, #oxygen) .value")
    expect(value).to_have_css("text-decoration-line", "none" if current else "line-through")
    if "/home" in page.url:
        expect(page.get_by_role("heading", name="in range")).to_be_visible(visible=current)
    else:
        unstruck = (
            "chips => chips.filter(chip => getComputedStyle(chip).textDecorationLine === 'none').length"
        )
        eventually(lambda: page.locator("main .chip.ok").evaluate_all(unstruck) == current)


def expires(site, _page):
    site.step = 17 * HOUR


def signs_out_in_another_tab(_site, page):
    other = page.context.new_page()
    other.goto("/account")
    press(other.locator("#sessions"), "Sign out")


def is_deactivated(site, page):
    site.patch(f"/people/{page.person_id}", active=False)


def loses_the_ward(site, page):
    site.patch(f"/people/{page.person_id}", ward_ids=[])


def changes_role(site, page):
    site.patch(f"/people/{page.person_id}", role="admin")


@pytest.mark.parametrize(
    ("event", "why"),
    [
        (expires, "You are signed out"),
        (signs_out_in_another_tab, "You are signed out"),
        (is_deactivated, "You are signed out"),
        (loses_the_ward, "Your role or your wards have changed"),
        (changes_role, "Your role or your wards have changed"),
    ],
)
def test_a_page_that_loses_its_session_sounds_and_says_that_it_has_stopped_watching(
    site, visitors, event, why
):
    page = watch(visitors.staff())
    record = watch(page.context.new_page(), f"/patients/{site.patient_id}/timeline")
    event(site, page)
    expect_stopped(page, why)
    expect_stopped(record, why)


def test_a_list_stops_when_the_server_is_restored_to_before_its_session(site, visitors):
    database_file = site.database.engine.url.database
    with closing(sqlite3.connect(":memory:")) as backup, closing(sqlite3.connect(database_file)) as live:
        live.backup(backup)
        page = watch(visitors.staff())
        backup.backup(live)
    expect_stopped(page, "You are signed out")


def test_a_list_stops_when_its_token_is_revoked(site, visitors):
    token = site.post("/api/v1/tokens", name="Screen", role="clinician")
    page = watch(visitors.stranger(extra_http_headers={"Authorization": f"Bearer {token['token']}"}))
    assert site.client.delete(f"/api/v1/tokens/{token['id']}").is_success
    expect_stopped(page, "You are signed out")


def test_a_page_stops_when_someone_else_signs_in_to_its_browser(site, visitors):
    page = watch(visitors.staff(), "/alerts")
    other = {"username": site.api.add_person().username, "password": PASSWORD}
    assert page.request.post("/api/v1/sessions", data=other).ok
    expect_stopped(page, "signed in again in another tab")


def test_a_page_stops_when_what_it_shows_is_gone_and_others_watch_on(site, visitors):
    spare = site.api.add_ward()
    whole = watch(visitors.staff())
    filtered = watch(whole.context.new_page(), f"/?ward={spare}")
    assert site.client.delete(f"/api/v1/wards/{spare}").is_success
    site.api.add_ward()
    expect_stopped(filtered, "has been removed")
    press(filtered, "Open the ward list")
    expect_current(filtered)

    site.patch(f"/people/{(nurse := visitors.staff()).person_id}", ward_ids=[site.ward_id])
    watch(nurse, f"/patients/{site.patient_id}")
    site.patch(f"/patients/{site.patient_id}", ward_id=site.api.add_ward())
    expect_stopped(nurse, "no longer in your wards")
    site.measure(96)
    expect(whole.locator(".spo2 .value")).to_have_text("96")


def test_a_stopped_wall_display_sounds_until_silenced_and_leads_back_to_itself(site, visitors):
    page = watch(visitors.staff(), "/?wall=true")
    username = site.get(f"/api/v1/people/{page.person_id}")["username"]
    expires(site, page)
    expect_stopped(page, "You are signed out")
    ten_seconds_on = (
        "skew.wall += 10000; skew.running += 10000; tones = 0; dispatchEvent(new Event('tick')); tones"
    )
    assert page.evaluate(ten_seconds_on)
    press(page, "Silence")
    assert not page.evaluate(ten_seconds_on)
    press(page, "Sign in again")
    fill(page, username=username, password=PASSWORD)
    press(page, "Sign in")
    expect(page.locator(".wall #ward")).to_contain_text(NAME)


def test_a_hidden_tab_sounds_when_the_server_is_lost_and_watches_again_when_it_is_back(site, visitors):
    page = watch(visitors.staff(), more=IN_THE_BACKGROUND)
    expect_current(page)
    site.held = True
    expect_alarm(page)
    expect_current(page, False)
    site.held = False
    expect_current(page)
    expect(page).not_to_have_title(NOT_LIVE)


@pytest.mark.parametrize("status", [200, 404])
def test_a_proxys_own_page_is_taken_for_a_lost_server(site, visitors, status):
    phone = visitors.at_home(site.patient_id)
    phone.add_init_script(SETTABLE_CLOCKS)
    phone.goto("/home")
    site.instead = HTMLResponse("<h1>Welcome to the guest network</h1>", status)
    for _ in range(2):
        with phone.expect_event("requestfinished", lambda request: request.url.endswith("/home")):
            phone.evaluate("skew.wall += 5000; skew.running += 5000")
    expect(phone.locator("#banners")).to_contain_text("cannot reach the ward")
    expect_current(phone, False)
    site.instead = None
    expect_current(phone)


def test_a_home_page_never_shows_one_patients_numbers_under_anothers_name(site, visitors):
    phone = visitors.at_home(site.patient_id)
    phone.goto("/home")
    link = site.post(f"/api/v1/patients/{site.enrol('Simulated Other')}/links", role="patient")
    assert phone.request.post("/api/v1/sessions/home", data={"secret": secret_of(link["url"])}).ok
    expect(phone.locator(".whose")).to_have_text("Simulated Other")

    assert site.client.post(f"/api/v1/patients/{link['patient_id']}/discharge").is_success
    expect(phone.locator("main")).to_contain_text("it shows no readings and no warnings")


def test_a_page_whose_scripts_did_not_arrive_says_so(visitors):
    page = visitors.staff()
    page.route("**/liveness.js", lambda route: route.abort())
    page.goto("/")
    expect(page.locator("#banners")).to_contain_text("it is not watching")
    expect_current(page, False)


def test_a_page_says_that_its_sound_is_blocked_before_it_is_needed(visitors):
    page = visitors.staff()
    # Whatever a test asks of a page counts as a click, so the browser's refusal is put on.
    page.add_init_script("""
      localStorage.sound = true;
      let clicked = false;
      addEventListener("pointerdown", () => (clicked = true));
      Object.defineProperty(AudioContext.prototype, "state", { get: () => (clicked ? "running" : "") });
    """)
    page.goto("/")
    expect(page.get_by_text("the browser blocks it")).to_be_visible()
    page.locator("footer").click()
    expect(page.get_by_text("the browser blocks it")).to_be_hidden()


@pytest.fixture
def pages(site, visitors):
    """The list, the patient's page and their phone."""
    ward, phone = watch(visitors.staff()), visitors.at_home(site.patient_id)
    record = watch(ward.context.new_page(), f"/patients/{site.patient_id}/timeline")
    phone.add_init_script(SETTABLE_CLOCKS)
    phone.goto("/home")
    for page in (ward, record, phone):
        expect_current(page)
    return ward, record, phone


def minutes(count):
    """As staff read an age, or as it is put at home."""
    return re.compile(f"^{count} min(utes ago)?$")


@pytest.mark.parametrize("step", [-30 * MINUTE, 30 * MINUTE])
def test_a_step_of_the_servers_clock_makes_no_value_current_and_pages_watch_on(site, pages, step):
    site.step = step
    for page in pages:
        expect(page.locator("main time").first).to_have_text(minutes(30 if step > 0 else 2))
        expect_current(page, False)
        expect(page.locator("#banners")).to_be_empty()
    site.step = 0
    for page in pages:
        expect_current(page)


@pytest.mark.parametrize("step", [-HOUR, HOUR])
def test_a_step_of_the_browsers_clock_hides_neither_a_lost_server_nor_a_values_age(site, pages, step):
    for page in pages:
        page.evaluate("step => { skew.wall += step; dispatchEvent(new Event('tick')); }", step)
    for page in pages:
        expect_current(page)
        expect(page.locator("main time").first).to_have_text(re.compile(r"^\d+ s(econds? ago)?$"))
    site.held = True
    for page in pages:
        page.evaluate("step => { skew.wall += step + 180000; skew.running += 180000; }", step)
    for page in pages:
        expect(page.locator("#banners")).to_contain_text("cannot")
        expect(page.locator(".value.old")).to_have_count(1)
    expect_alarm(pages[0])


def test_news_that_waited_through_a_sleep_is_not_taken_for_the_present(site, pages):
    site.held = True
    pages[0].wait_for_timeout(3200)  # until every page has an answer on its way
    site.step = 30 * MINUTE
    for page in pages:
        page.evaluate(
            """ms => {
          skew.wall += ms;  // the running clock stood still
          dispatchEvent(new Event("tick"));
          const current = () => document.querySelectorAll(".value[data-until]:not(.old)").length;
          window.seenCurrent = current();
          const everything = { subtree: true, childList: true, attributes: true };
          new MutationObserver(() => (seenCurrent += current())).observe(document.body, everything);
        }""",
            site.step,
        )
        expect(page.locator("#banners")).to_contain_text("cannot")
    site.held = False
    for page in pages:
        expect(page.locator("#banners")).to_be_empty()
        expect(page.locator("main time").first).to_have_text(minutes(30))
        assert page.evaluate("seenCurrent") == 0
