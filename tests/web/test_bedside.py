"""Someone is asleep beside the phone. What wakes them?"""

import html
import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import COUNT_TONES, press
from tests.support.server import eventually

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
NOTE_WAKE_LOCKS = """
  window.locks = [];
  navigator.wakeLock.request = async () => {
    const lock = { released: false, release: async () => (lock.released = true) };
    window.locks.push(lock);
    return lock;
  };
"""


def lasting(ward):
    return json.loads(html.unescape(re.search('data-lasting="(.*?)"', ward.page("/home/bedside/live"))[1]))


@on_sqlite
def test_each_degree_of_a_fall_is_a_new_cause_whatever_the_ward_has_answered(ward):
    ward.stream(30, spo2=97)
    ward.stream(5, spo2=93)
    assert lasting(ward) == []
    ward.stream(20, spo2=93)
    ward.acknowledge()
    assert lasting(ward) == ["spo2_warning"]
    ward.stream(20, spo2=84)
    assert lasting(ward) == ["spo2_warning", "spo2_urgent", "spo2_at_once"]


@on_sqlite
def test_silence_sounds_long_before_the_ward_is_paged_but_not_in_a_pause(ward):
    ward.stream(30, spo2=97)
    ward.stream(130, spo2=None, pulse=None)
    assert (lasting(ward), ward.open()) == (["silence"], {})
    ward.pause(minutes=30)
    assert lasting(ward) == []
    ward.stream(20, spo2=90)
    assert "spo2_urgent" in lasting(ward)


@on_sqlite
def test_a_plunge_after_which_the_signal_goes_sounds_though_it_was_never_confirmed(ward):
    ward.stream(60, spo2=97)
    ward.stream(2, spo2=76)
    assert lasting(ward) == []
    ward.stream(20, spo2=None, pulse=None)
    assert "unconfirmed" in lasting(ward)


@on_sqlite
def test_a_slow_pulse_sounds(ward):
    ward.stream(90, pulse=[34, 35])
    assert "pulse" in lasting(ward)


def at_the_bedside(visitors, server):
    device = server.pair()
    device.send([97] * 5)
    server.wait_for_readings(device.patient_id, 5)
    page = visitors.at_home(device.patient_id)
    page.add_init_script(COUNT_TONES + NOTE_WAKE_LOCKS)
    page.clock.install()
    page.goto("/home/bedside")
    press(page, "Start bedside mode")
    expect(page.locator("#bedside-now .value").first).to_have_text("97")
    return page, device


def sounds(page):
    before = page.evaluate("tones")
    page.clock.fast_forward(3000)
    return page.evaluate("dispatchEvent(new Event('tick')), tones") > before


def test_a_fall_sounds_until_it_is_touched_and_again_if_it_lasts(visitors, server):
    page, device = at_the_bedside(visitors, server)
    hush = page.get_by_role("button", name="Touch to silence")
    assert not sounds(page)
    page.evaluate("locks[0].release()")  # as a phone does when it is short of battery
    eventually(lambda: page.evaluate("!locks.at(-1).released"))

    device.publish({"v": 1, "dt": 1, "spo2": [94, 91, 89, 86, 84, 84, 84], "pulse": [72] * 7})
    expect(hush).to_be_visible()
    assert sounds(page) and sounds(page)
    press(page, "Stop bedside mode")  # a sleeper's thumb lands anywhere
    expect(hush).to_be_hidden()
    expect(page.locator("#bedside")).to_be_visible()
    assert not sounds(page)

    page.clock.fast_forward("05:01")
    expect(page.locator("#bedside-lost")).to_be_hidden()
    expect(hush).to_be_visible()
    hush.click()
    press(page, "Stop bedside mode")
    expect(page.locator("#bedside")).to_be_hidden()
    eventually(lambda: page.evaluate("locks.every(lock => lock.released)"))
    device.close()


def test_it_sounds_when_it_loses_the_server_and_when_its_link_ends(visitors, server):
    page, device = at_the_bedside(visitors, server)
    visitors.refusals_expected = True
    hush, oxygen = (
        page.get_by_role("button", name="Touch to silence"),
        page.locator("#bedside-now .value").first,
    )
    page.context.set_offline(True)
    page.clock.fast_forward(16_000)
    expect(hush).to_be_visible()
    expect(page.locator("#bedside-lost")).to_be_visible()
    expect(oxygen).to_have_css("font-size", "0px")

    page.context.set_offline(False)
    expect(page.locator("#bedside-passed")).to_be_visible()
    assert sounds(page)
    for _ in range(2):  # the second press must not end the watch
        page.keyboard.press("Enter")
    expect(hush).to_be_hidden()

    (link,) = server.items(f"/api/v1/patients/{device.patient_id}/links")
    server.client.delete(f"/api/v1/patients/{device.patient_id}/links/{link['id']}")
    expect(hush).to_be_visible()
    expect(oxygen).to_have_count(0)
    assert sounds(page) and sounds(page)
    device.close()
