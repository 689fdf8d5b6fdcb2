"""Chromium against a real server, as staff at a desk or as someone at home on a phone.

Every visitor notes what no page may do: an error in the console (a breach of the content security
policy is one), or a request to another origin.
"""

import itertools
import os
import re
import tempfile
from collections import deque
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from tests.support.api import PASSWORD, secret_of
from tests.support.needs import program
from tests.support.server import eventually

DESK = {"width": 1366, "height": 850}
PHONE = {"width": 390, "height": 844}
PATIENCE_MS = 30_000

FONT_FILES = [
    f"DejaVu{face}{weight}.ttf" for face in ("Sans", "Serif", "SansMono") for weight in ("", "-Bold")
]
FONT_CONFIG = """<fontconfig><dir>{folder}</dir><cachedir>{folder}/cache</cachedir>
<alias binding="strong"><family>monospace</family><prefer><family>DejaVu Sans Mono</family></prefer></alias>
<match><edit name="family" mode="append_last" binding="strong"><string>DejaVu Sans</string></edit></match>
</fontconfig>"""

COUNT_TONES = """
  window.tones = 0;
  const start = OscillatorNode.prototype.start;
  OscillatorNode.prototype.start = function (at) { window.tones++; start.call(this, at); };
  window.notices = [];
  window.Notification = class {
    static permission = "granted";
    static requestPermission = async () => "granted";
    constructor(words) { window.notices.push(words); }
  };
"""

# The browser's own toolbar and pop-ups are web pages, which would double the cost of each visitor. This
# replaces Playwright's list, so the first three lines repeat it.
_FEATURES_OFF = (
    "--disable-features=AvoidUnnecessaryBeforeUnloadCheckSync,DestroyProfileOnBrowserClose,HttpsUpgrades,"
    "HttpsFirstBalancedModeAutoEnable,PaintHolding,ThirdPartyStoragePartitioning,"
    "AimEnabled,LensOverlay,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch,"
    "InitialWebUI,PreloadTopChromeWebUI,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,WebUIOmniboxPopup,"
    "WebUIReloadButton,SpareRendererForSitePerProcess"
)

# The last two are said of a service worker's script.
_NOT_LOADED = (
    "Failed to load resource",
    "A bad HTTP response code",
    "The script has an unsupported MIME type",
)
_numbers = itertools.count(1)


@contextmanager
def chromium(*flags):
    """Keep it to one module: while it is open, this thread can run no other event loop."""
    expect.set_options(timeout=PATIENCE_MS)
    path = program("chromium", "chromium")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        env = os.environ | _only_dejavu(Path(folder))
        yield playwright.chromium.launch(executable_path=path, args=[_FEATURES_OFF, *flags], env=env)


def _only_dejavu(folder):
    """The same fonts on every machine. These are the widest in common use."""
    installed = {path.name: path for path in Path("/usr/share/fonts").rglob("DejaVu*.ttf")}
    for name in FONT_FILES:
        if name not in installed:
            pytest.skip(f"{name} is missing: install the system package fonts-dejavu-core")
        (folder / name).symlink_to(installed[name])
    (folder / "fonts.conf").write_text(FONT_CONFIG.format(folder=folder))
    return {"FONTCONFIG_FILE": str(folder / "fonts.conf")}


class Visitors:
    """`with Visitors(browser, server) as visitors:` fails on leaving if any page misbehaved."""

    def __init__(self, browser, server):
        self.browser, self.server = browser, server
        self.contexts, self.faults = {}, []
        self.refusals_expected = False

    def __enter__(self):
        return self

    def __exit__(self, failed, *_):
        faults = list(self.faults)
        for context in list(self.contexts):
            self.dismiss(context)
        assert failed or not faults, faults

    def dismiss(self, context):
        """Use this, not `close()`, which can wait for ever.

        Chromium asks a page's document to close. If a navigation is just replacing that document, the
        request goes with it and the page stays open. So ask until it has gone.
        """
        context_id, browser = self.contexts.pop(context), self.browser.new_browser_cdp_session()

        def none_left():
            targets = browser.send("Target.getTargets")["targetInfos"]
            pages = [t for t in targets if t["type"] == "page" and t["browserContextId"] == context_id]
            for page in pages:
                with suppress(Error):  # it has closed meanwhile
                    browser.send("Target.closeTarget", {"targetId": page["targetId"]})
            return not pages

        eventually(none_left)
        browser.detach()
        context.close()

    def stranger(self, phone=False, **options):
        size = {"viewport": PHONE, "is_mobile": True, "has_touch": True} if phone else {"viewport": DESK}
        context = self.browser.new_context(base_url=self.server.url, **size | options)
        context.set_default_timeout(PATIENCE_MS)
        context.on("console", self._heard)
        context.on("weberror", lambda error: self.faults.append(str(error.error)))
        context.on("request", self._asked)
        page = context.new_page()
        target = context.new_cdp_session(page).send("Target.getTargetInfo")["targetInfo"]
        self.contexts[context] = target["browserContextId"]
        page.on("dialog", lambda question: question.accept())
        return page

    def staff(self, role="clinician", name=None, **options):
        """A new person, signed in, with `.person_id`."""
        number = next(_numbers)
        details = {"username": f"{role}{number}", "name": name or f"Simulated {role} {number}", "role": role}
        person = self.server.post("/api/v1/people", ward_ids=None, **details)
        page = self.stranger(**options)
        chosen = {"secret": secret_of(person["link"]["url"]), "password": PASSWORD}
        assert page.request.post("/api/v1/password", data=chosen).ok
        page.person_id = person["id"]
        return page

    def at_home(self, patient_id, role="patient", name="Simulated carer", **options):
        link = self.server.post(f"/api/v1/patients/{patient_id}/links", role=role, name=name)
        page = self.stranger(**{"phone": True} | options)
        assert page.request.post("/api/v1/sessions/home", data={"secret": secret_of(link["url"])}).ok
        return page

    def _heard(self, message):
        refused = message.text.startswith(_NOT_LOADED)
        if message.type == "error" and not (refused and self.refusals_expected):
            self.faults.append(f"{message.location['url']}: {message.text}")

    def _asked(self, request):
        if not request.url.startswith((self.server.url + "/", "data:", "blob:")):
            self.faults.append(f"A request left for {request.url}")


def press(within, name):
    """Click the button or link with this name."""
    named = {"name": name, "exact": True}
    within.get_by_role("button", **named).or_(within.get_by_role("link", **named)).first.click()


def fill(within, **fields):
    for name, value in fields.items():
        within.locator(f"[name={name}]").fill(str(value))


def dialog(page):
    return page.locator("dialog[open]")


def shape(path):
    """A path with its ids taken out, as a route's template is with its names taken out."""
    return re.sub(r"(?<=/)([0-9a-f]{12,}|\{\w+\}|(?<=/languages/)\w+)(?=/|$)", "{}", urlsplit(path).path)


def crawl(page, *starts, seen=None):
    """Opens one page of each shape that links lead to, and yields the shape while it is open."""
    waiting, seen = deque(starts), set() if seen is None else seen
    while waiting:
        path = waiting.popleft()
        if shape(path) in seen or re.match(r"/(api|fhir|metrics|static)\b", path):
            continue
        seen.add(shape(path))
        response = page.goto(path)
        assert response.ok, f"{path}: {response.status}"
        waiting += page.locator("a[href^='/']").evaluate_all("all => all.map(a => a.getAttribute('href'))")
        yield shape(path)
