import os
import re

import pytest
from axe_playwright_python.sync_playwright import Axe

from oxiward_core import languages
from oxiward_core.languages import catalogues, choosing
from oxiward_web.app import create_app
from tests.support import translations
from tests.support.api import Api
from tests.support.browser import crawl, fill, press
from tests.support.server import eventually
from tests.support.ward import ok

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
DUTCH = 'msgid "Bedside mode"\nmsgstr "Nachtstand één"\n'


@pytest.fixture
def api(database, clock):
    return Api(database, clock, create_app)


def turn_on(api, *codes):
    ok(api.admin.patch("/api/v1/preferences", json={"languages": codes}))


def upload(api, code, content):
    return api.admin.put(f"/api/v1/languages/{code}/file", files={"file": ("a.po", content)})


def spoken(client, accept="", path="/home"):
    return re.search('<html lang="(.+?)"', client.get(path, headers={"Accept-Language": accept}).text)[1]


def test_no_shipped_language_lacks_a_string_or_keeps_an_old_one():
    marked = translations.marked()
    assert catalogues.shipped_codes() == ("en", *translations.SHIPPED)
    assert catalogues.english() == marked, "run `make translations`"
    for code in translations.SHIPPED:
        assert sorted(marked.keys() ^ catalogues.language(code).forms.keys()) == [], code


@pytest.mark.parametrize("code", translations.SHIPPED)
def test_a_translation_keeps_each_figure_of_the_english(code):
    forms = catalogues.language(code).forms
    for english, source in catalogues.english().items():
        if len(source) == 1:
            assert sorted(re.findall(r"\d+", forms[english][0])) == sorted(re.findall(r"\d+", english)), (
                english
            )


@on_sqlite
def test_a_language_is_off_until_it_is_turned_on_and_then_follows_the_browser(api):
    patient = api.patient(api.enrol())
    assert spoken(patient, "pl") == "en"
    turn_on(api, "en", "pl", "ar")
    for header, code in {
        "pl-PL,pl;q=0.9,en;q=0.8": "pl",
        "de,en;q=0.5,PL;q=0.7": "pl",
        "en-GB,pl;q=0.9": "en",
        "pl;q=0,fr": "en",
        "*;q=x,,,ar-EG": "ar",
        "": "en",
    }.items():
        assert spoken(patient, header) == code, header
    assert 'dir="rtl"' in patient.get("/home", headers={"Accept-Language": "ar"}).text
    assert spoken(api.stranger(), "pl", "/home/open") == "pl"
    assert spoken(api.admin, "pl", "/") == "en"


@on_sqlite
def test_the_record_decides_for_the_patient_and_a_carers_own_browser_for_them(api):
    patient_id = api.enrol(language="pl")
    patient, carer = api.patient(patient_id), api.carer(patient_id)
    turn_on(api, "de")
    assert spoken(patient, "de") == "de"
    turn_on(api, "de", "pl")
    assert [spoken(patient, "de"), spoken(carer, "de"), spoken(carer, "ja")] == ["pl", "de", "pl"]
    assert spoken(carer, "en") == "en"


@on_sqlite
def test_a_language_with_no_translation_cannot_be_turned_on(api):
    answer = api.admin.patch("/api/v1/preferences", json={"languages": ["en", "ur"]})
    assert (answer.status_code, "'ur'" in answer.json()["detail"]) == (422, True)


def test_a_site_adds_a_language_whose_words_stay_text_and_whose_gaps_are_english(api):
    blank = api.admin.get("/api/v1/languages/nl/file").text
    filled = blank.replace('"Bedside mode"\nmsgstr ""', '"Bedside mode"\nmsgstr "Nacht <b>één</b>"')
    added = ok(upload(api, "NL", filled))
    assert (added["code"], added["on"], added["missing"]) == ("nl", False, len(catalogues.english()) - 1)
    turn_on(api, "nl")
    page = api.patient(api.enrol(language="nl-BE")).get("/home/bedside").text
    assert "Nacht &lt;b&gt;één&lt;/b&gt;" in page and "A dim screen for the night" in page
    assert api.admin.delete("/api/v1/languages/nl/file").status_code == 409


@on_sqlite
def test_a_sites_correction_lies_over_the_shipped_translation(api):
    corrected = ok(upload(api, "de", 'msgid "Bedside mode"\nmsgstr "Nachtwache"\n'))
    assert (corrected["origin"], corrected["missing"]) == ("site", 0)
    assert "Nachtwache" in api.admin.get("/admin/languages/de").text
    ok(api.admin.delete("/api/v1/languages/de/file"))
    assert "Nachtwache" not in api.admin.get("/admin/languages/de").text


@on_sqlite
def test_a_file_is_read_however_an_editor_saved_it(api):
    for content in (DUTCH.encode("utf-8-sig"), DUTCH.encode("utf-16"), DUTCH.replace("\n", "\r\n").encode()):
        ok(upload(api, "nl", content))
        assert "Nachtstand één" in api.admin.get("/admin/languages/nl").text


@on_sqlite
def test_a_file_that_would_mislead_or_crash_a_page_is_refused_with_its_cause(api):
    with_number = next(each for each in catalogues.english() if re.fullmatch(r'[^"%]*%\(\w+\)s[^"%]*', each))
    header = 'msgid ""\nmsgstr ""\n"{}\\n"\n\n'
    for code, content, cause in (
        ("nl", f'msgid "{with_number}"\nmsgstr "Bel nu"', "line 1 must hold %("),
        ("nl", DUTCH.replace("één", "%(other)s"), "no placeholder"),
        ("nl", DUTCH.replace("één", "94%"), "lone %"),
        ("nl", DUTCH.encode("latin-1"), "UTF-8"),
        ("nl", "name,number\na,1\n", "not a gettext .po file"),
        ("nl", "", "translates none"),
        ("nl", "#, fuzzy\n" + DUTCH, "translates none"),
        ("nl", header.format("Language: de") + DUTCH, "German"),
        ("nl", header.format("Plural-Forms: nplurals=2; plural=1/n;") + DUTCH, "cannot be read"),
        ("Dutchish", DUTCH, "no language code"),
    ):
        answer = upload(api, code, content)
        assert (answer.status_code, cause in answer.json()["detail"]) == (422, True), answer.text
    assert "nl" not in [each["code"] for each in ok(api.admin.get("/api/v1/languages"))["items"]]


def test_a_phone_number_keeps_its_order_in_arabic_and_a_link_stays_whole():
    with languages.speaking(catalogues.language("ar")):
        said = languages._("%(a)s %(b)s", a="020 7946 0000", b="https://ward.example.org/home")
    assert said == "\u2068020 7946 0000\u2069 https://ward.example.org/home"


def test_a_header_of_any_length_is_cut_short():
    assert choosing.accepted("de," * 1000 + "pl") == ["de"] * 333


def test_an_admin_adds_a_language_reads_it_and_turns_it_on_through_the_page(visitors, server):
    page = visitors.staff("admin")
    page.goto("/admin/languages")
    fill(page, code="nl")
    with page.expect_download() as download:
        press(page, "Download its file")
    assert 'msgid "Bedside mode"' in download.value.path().read_text()
    page.locator("[name=file]").set_input_files(
        {"name": "nl.po", "mimeType": "text/plain", "buffer": DUTCH.encode()}
    )
    press(page, "Upload")
    page.get_by_role("row", name="Bedside mode Nachtstand één").wait_for()
    press(page, "Languages")
    page.get_by_label("Dutch").check()
    press(page, "Save")
    page.get_by_text("Saved.").wait_for()
    assert server.get("/api/v1/preferences")["languages"] == ["en", "nl"]


SERIOUS = """() => axe.run({resultTypes: ["violations"]}).then(found => found.violations
  .filter(each => ["serious", "critical"].includes(each.impact))
  .map(each => `${each.id} at ${each.nodes.map(node => node.target)}`))"""

BROKEN_WORDS = """() => [...document.querySelectorAll("h2, h3, button, .button, .check span, .choices a")]
  .flatMap((each) => [...each.childNodes].filter((node) => node.nodeType === Node.TEXT_NODE))
  .flatMap((node) => [...node.data.matchAll(/\\p{L}+/gu)].filter(({ 0: word, index }) => {
    const range = new Range();
    range.setStart(node, index);
    range.setEnd(node, index + word.length);
    return new Set([...range.getClientRects()].map((box) => box.top)).size > 1;
  }).map(([word]) => word))"""


@pytest.mark.timeout(400)
@pytest.mark.parametrize("code", ["de", "ar"])
def test_every_home_page_fits_320_px_with_text_twice_the_size(visitors, server, code):
    """OXIWARD_SCREENSHOTS names a folder in which to leave a picture of each."""
    chosen = {"languages": [code], "emergency_number": "112", "phone": "020 7946 0000"}
    server.client.patch("/api/v1/preferences", json=chosen).raise_for_status()
    device = server.pair(server.enrol(language=code))
    device.send([97] * 10 + [84 if code == "ar" else 93] * 20)
    eventually(lambda: server.alerts(device.patient_id))
    page, faults = visitors.at_home(device.patient_id, viewport={"width": 320, "height": 640}), []

    def inspect(name):
        page.evaluate(Axe().axe_script)
        faults.extend(f"{name}: {each}" for each in page.evaluate(SERIOUS))
        for size in ("100%", "200%"):
            page.evaluate(f"document.documentElement.style.fontSize = '{size}'")
            faults.extend(f"{name} breaks {word} at {size}" for word in page.evaluate(BROKEN_WORDS))
            widest = (
                "Math.max(...[...document.querySelectorAll('html, dialog[open]')].map(e => e.scrollWidth))"
            )
            if (width := page.evaluate(widest)) > 320:
                faults.append(f"{name} is {width} px wide at {size}")
            if folder := os.environ.get("OXIWARD_SCREENSHOTS"):
                page.screenshot(
                    path=f"{folder}/{code}{name.replace('/', '-')}-{size[:3]}.png", full_page=True
                )

    for name in crawl(page, "/home", "/home/pause"):
        assert page.locator("html").get_attribute("lang") == code
        page.evaluate("document.querySelectorAll('main details').forEach(each => each.open = true)")
        inspect(name)
    page.goto("/home/bedside")
    page.locator("#bedside-start").click()
    page.locator("#bedside-hush").wait_for()
    inspect("/home/bedside/sounding")
    pulse, hush = (page.locator(each).last.bounding_box() for each in ("#bedside dd", "#bedside-hush"))
    assert pulse["y"] + pulse["height"] <= hush["y"] <= 640 - hush["height"]
    device.close()
    assert not faults, "\n".join(faults)
