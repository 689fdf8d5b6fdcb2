"""What must hold on every page. Pages are found by their links, and checked against the list of routes.

OXIWARD_SCREENSHOTS names a folder in which to leave a picture of each.
"""

import math
import os
import re
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe

from oxiward_api.app import api_routes
from oxiward_web.app import create_app
from tests.support import route_rules
from tests.support.browser import DESK, PHONE, crawl, shape
from tests.support.server import Receiver, eventually, now_ms

TYPED = 'Simulated <img src=x> "Ó\'Dowd" &amp; {{7*7}} محمد Ζωή ' + "W" * 45
NOT_PAGES = {"/live/ward", "/live/status", "/home/live", "/patients/{}/now", "/patients/{}/files/download"}
NOT_PAGES |= {"/patients/{}/chart", "/alerts/{}/wave"}
NOT_PAGES.update(*(getattr(area, "NOT_PAGES", ()) for area in route_rules.areas()))
OPEN_TO_ALL = ("/sign-in", "/setup", "/set-password", "/home/open")

# Folded parts and dialogs are laid out in the page, each the first time that it is met.
UNFOLD = """met => {
  for (const each of [...document.querySelectorAll("details:not(.menu)")].slice(0, 3)) each.open = true;
  const key = (each) => each.id + each.className;
  const dialogs = [...document.querySelectorAll("dialog")].filter((each) => !met.includes(key(each)));
  for (const each of dialogs) Object.assign(each, { open: true, style: "position: static" });
  return dialogs.map(key);
}"""
WIDTH = (
    "Math.max(...[document.documentElement, ...document.querySelectorAll('dialog')].map(e => e.scrollWidth))"
)
MODULE_FOLDERS = """[...document.querySelectorAll("script[type=module][src], link[rel=modulepreload]")]
  .map((each) => new URL(".", each.src ?? each.href).pathname)"""


@pytest.fixture(scope="module")
def patient_id(server):
    """A patient with something on every page, and awkward text wherever text can be typed."""
    server.client.patch("/api/v1/preferences", json={"service_name": TYPED, "emergency_advice": TYPED})
    ward_id = server.post("/api/v1/wards", name=TYPED, phone="+44 20 7946 0000")["id"]
    server.post("/api/v1/tokens", name=TYPED, role="clinician", ward_ids=[ward_id])
    patient_id = server.enrol(TYPED, ward_id=ward_id, record_number=TYPED, notes=TYPED, phone=TYPED)
    path = f"/api/v1/patients/{patient_id}"
    server.post(f"{path}/links", role="carer", name=TYPED)
    server.post(f"{path}/notes", text=TYPED)
    old = "\n".join(f"2024-03-14 22:00:{second:02},96,70" for second in range(30))
    assert server.client.post(
        f"{path}/imports", files={"file": (TYPED, f"Time,SpO2,Pulse\n{old}")}
    ).is_success
    with Receiver() as hook:
        server.post("/api/v1/webhooks", url=hook.url, name=TYPED)
        device = server.pair(patient_id, TYPED)
        device.publish(TYPED.encode())
        t = device.send([97] * 10 + [90] * 20, now_ms() - 31_000)
        beats = [round(50_000 + 500 * math.sin(n / 6)) for n in range(500)]
        wave = {"t": t - 10_000, "rate": 50, "red": beats, "ir": beats}
        device.publish({"v": 1, "t": t, "spo2": [90], "pulse": [72], "wave": wave})
        hook.wait_for("alert.opened")
        eventually(lambda: server.items("/api/v1/deliveries", state="delivered"))
        server.post(f"{path}/observations", temperature=38.2, symptoms=["cough"], note=TYPED)
        yield patient_id


class Inspector:
    def __init__(self):
        self.axe, self.faults, self.dialogs, self.showing_text = Axe(), [], [], set()

    def inspect(self, page, name):
        self.dialogs += page.evaluate(UNFOLD, self.dialogs)
        self._look(page, name, DESK, "light", {})
        rules = ["color-contrast", "link-in-text-block", "scrollable-region-focusable", "button-name"]
        self._look(page, name, PHONE, "dark", {"runOnly": rules})
        if (width := page.evaluate(WIDTH)) > PHONE["width"]:
            self.faults.append(f"{name} is {width} px wide")
        if len(folders := set(page.evaluate(MODULE_FOLDERS))) != 1:
            self.faults.append(f"{name} would run a module once for each of {folders}")
        text = page.locator("body").text_content()
        if page.locator("img[src=x]").count() or "&lt;img" in text or "&amp;amp;" in text:
            self.faults.append(f"{name} does not show text as it was typed")
        if TYPED in page.locator("main").text_content():
            self.showing_text.add(name)
        page.set_viewport_size(DESK)
        page.emulate_media(color_scheme="light")

    def _look(self, page, name, size, theme, options):
        page.set_viewport_size(size)
        page.emulate_media(color_scheme=theme)
        page.locator(f"html[data-theme={theme}]").wait_for()
        if not page.evaluate("'axe' in window"):
            page.evaluate(self.axe.axe_script)
        run = "options => axe.run(options).then(found => found.violations)"
        for found in page.evaluate(run, {"resultTypes": ["violations"], **options}):
            if found["impact"] in ("serious", "critical"):
                self.faults.append(
                    f"{name}, {theme}: {found['id']} at {[n['target'] for n in found['nodes']]}"
                )
        if folder := os.environ.get("OXIWARD_SCREENSHOTS"):
            file = re.sub(r"\W+", "-", f"{theme}{name.replace('{}', 'id')}") + ".png"
            page.screenshot(path=Path(folder) / file, full_page=True)


@pytest.mark.timeout(600)  # some sixty pages, each inspected twice
def test_every_page_is_accessible_fits_a_phone_and_shows_text_as_typed(visitors, patient_id):
    inspector, seen = Inspector(), set()
    for visitor, starts in (
        (lambda: visitors.at_home(patient_id, phone=False), ["/home"]),
        (lambda: visitors.staff("admin", TYPED), ["/"]),
        (visitors.stranger, OPEN_TO_ALL),
    ):
        page = visitor()
        for name in crawl(page, *starts, seen=seen):
            inspector.inspect(page, name)
        visitors.dismiss(page.context)
    assert not visitors.faults
    visitors.refusals_expected = True
    page = visitors.stranger()
    assert page.goto("/home").status == 401
    inspector.inspect(page, "/error")

    assert not inspector.faults, "\n".join(inspector.faults)
    routes = [route for route in api_routes(create_app(None)) if "GET" in route.methods]
    pages = {shape(route.path) for route in routes if route.endpoint.__module__.startswith("oxiward_web")}
    assert seen == pages - NOT_PAGES
    naming = {"/", "/alerts", "/patients/{}", "/home", "/home/carers", "/admin/people", "/admin/audit"}
    assert naming <= inspector.showing_text
