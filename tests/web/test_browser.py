"""What the other page tests rely on."""

from types import SimpleNamespace

from tests.support.browser import Visitors

NOWHERE = SimpleNamespace(url="http://127.0.0.1")  # every request is answered by the test
LINGER = "onpagehide = () => { const from = Date.now(); while (Date.now() - from < 400); }"


def test_a_page_is_closed_even_in_the_middle_of_a_reload(browser):
    for wait_ms in (50, 150, 250):
        with Visitors(browser, NOWHERE) as visitors:
            page = visitors.stranger()
            page.route("**/*", lambda route: route.fulfill(content_type="text/html", body="<p>Reloads"))
            page.goto("/")
            page.evaluate(f"{LINGER}; setTimeout(() => location.reload())")
            page.wait_for_timeout(wait_ms)
        assert page.is_closed()


def test_pages_are_drawn_in_dejavu_whatever_is_installed(browser):
    wanted = dict.fromkeys(("system-ui", "sans-serif", "'Noto Sans', sans-serif"), "DejaVuSans-Bold")
    wanted |= {"'DejaVu Serif'": "DejaVuSerif-Bold", "monospace": "DejaVuSansMono-Bold"}
    with Visitors(browser, NOWHERE) as visitors:
        page = visitors.stranger()
        page.set_content("".join(f'<b style="font-family: {family}">97</b>' for family in wanted))
        ask = page.context.new_cdp_session(page).send
        root = ask("DOM.getDocument")["root"]["nodeId"]
        ask("CSS.enable")
        nodes = ask("DOM.querySelectorAll", {"nodeId": root, "selector": "b"})["nodeIds"]
        drawn = [ask("CSS.getPlatformFontsForNode", {"nodeId": node})["fonts"][0] for node in nodes]
    assert [font["postScriptName"] for font in drawn] == list(wanted.values())
