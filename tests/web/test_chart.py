"""The charts in a browser: plotly arrives late and changes nothing, and an old chart says that it is old."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import press
from tests.support.server import eventually, now_ms

SETTINGS = "chart => JSON.parse(chart.querySelector('script').textContent)"
LOWEST_CROSS = """chart => [...chart.querySelectorAll(".drawing > svg > :first-child .rejected path")]
  .map((cross) => cross.getBoundingClientRect()).map((box) => [box.x + box.width / 2, box.y])
  .sort((a, b) => b[1] - a[1])[0]"""


@pytest.fixture(scope="module")
def patient_id(server):
    """A fall that nobody has answered, so plotly waits to be reached for. Also a gap and a rejected value."""
    device = server.pair()
    start = now_ms() - 3_000_000
    for at, values in ((0, [97] * 100 + [94] + [91] * 20 + [97] * 79), (1_500_000, [97, -999] + [97] * 98)):
        device.publish({"v": 1, "t": start + at, "spo2": values, "pulse": [72] * len(values)})
    device.send([90] * 20)
    server.wait_for_readings(device.patient_id, 320)
    eventually(lambda: server.items("/api/v1/alerts", patient_id=device.patient_id, open=True))
    return device.patient_id


def minutes_shown(chart):
    start, end = chart.evaluate(SETTINGS)["range"]
    return round((end - start) / 60_000)


def drag(page, start, end):
    """Between two shares of the time axis."""
    svg = page.locator(".drawing > svg")
    svg.scroll_into_view_if_needed()
    box = svg.bounding_box()
    page.mouse.move(box["x"] + box["width"] * start, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * end, box["y"] + 60, steps=3)
    page.mouse.up()


def test_the_chart_keeps_a_dip_and_a_gap_and_loads_detail_on_zooming(visitors, patient_id):
    page, held = visitors.staff(), []
    page.route("**/plotly.min.js", lambda route: held.append(route))
    page.goto(f"/patients/{patient_id}")
    chart = page.locator("[data-chart]")
    expect(chart.locator("path.line").first).to_be_visible()
    assert not held
    press(page, "24 h")
    expect(chart).to_contain_text("lowest of each 2 min")
    coarse = chart.evaluate(SETTINGS)["panels"][0]["traces"][0]["y"]
    assert None in coarse[coarse.index(91) : -1]

    drag(page, 0.93, 0.97)  # before plotly has come
    eventually(lambda: minutes_shown(chart) == 59)
    assert len(chart.evaluate(SETTINGS)["panels"][0]["traces"][0]["y"]) > 3 * len(coarse)
    page.get_by_label("Rejected raw values").check()
    expect(chart.locator(".rejected path").first).to_be_attached()

    chart.click()
    eventually(lambda: page.wait_for_timeout(10) or held)[0].continue_()
    chart.locator(".main-svg").first.wait_for()
    chart.locator(".rejected path").last.scroll_into_view_if_needed()
    page.mouse.move(*chart.evaluate(LOWEST_CROSS))
    expect(chart.locator(".hovertext")).to_contain_text("-999, rejected (out of range)")
    drag(page, 0.25, 0.75)
    eventually(lambda: minutes_shown(chart) == 29)


@pytest.mark.parametrize(("phone", "theme"), [(False, "light"), (True, "dark")])
def test_nothing_moves_when_plotly_takes_over(visitors, patient_id, phone, theme):
    page = visitors.staff(phone=phone, color_scheme=theme)
    page.route("**/chart?*", lambda _route: None)  # or it would move on with the present
    page.goto(f"/patients/{patient_id}")
    page.add_style_tag(content=".outdated { display: none !important } svg { opacity: 1 !important }")
    page.add_style_tag(content=".patient, .ambulance, #banners { display: none }")
    chart = page.locator("[data-chart]")
    before = chart.screenshot()
    chart.dispatch_event("click")
    chart.locator(".main-svg").first.wait_for()
    assert chart.screenshot() == before
    ours = chart.locator(".drawing svg svg").first.locator("line").last.bounding_box()
    plotlys = chart.locator(".nsewdrag").first.bounding_box()
    assert (plotlys["x"], plotlys["width"]) == pytest.approx((ours["x"], ours["width"]), abs=1.5)
    assert (plotlys["y"], plotlys["height"]) == pytest.approx(
        (chart.locator(".drawing > svg").evaluate("svg => svg.getBoundingClientRect().y"), 230), abs=1
    )


def test_a_chart_that_cannot_be_drawn_again_says_so_until_it_is(visitors, patient_id):
    visitors.refusals_expected = True
    page = visitors.staff()
    page.goto(f"/patients/{patient_id}")
    warning, again = page.locator(".outdated"), re.compile(r"/chart\?")
    expect(warning).to_be_hidden()
    page.route(again, lambda route: route.fulfill(body="Sign in to the hospital's network"))
    press(page, "10 min")
    expect(warning).to_have_text("This chart is out of date. Something other than the server answered.")
    expect(warning).to_be_visible()
    page.unroute(again)
    press(page, "1 h")
    expect(warning).to_be_hidden()

    page.route(again, lambda _route: None)
    page.route("**/live/status", lambda _route: None)
    page.evaluate("Date.now = ((real) => () => real() + 60_000)(Date.now)")  # as after a sleep
    expect(page.locator(".drawing.old .outdated")).to_be_visible()
