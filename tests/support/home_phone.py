"""A patient's phone with the home pages installed, as a test drives it."""

from playwright.sync_api import expect

from tests.support.browser import fill, press

NAME = "Simulated Wanda"
NUMBERS = {"emergency_number": "999", "phone": "555 0100"}
# A clock that a test can set, as the phone's owner or its network would.
PHONE_CLOCK = """
  const Real = Date;
  const read = () => Real.now() + Number(document.cookie.match(/ahead=(-?\\d+)/)?.[1] ?? 0);
  window.Date = class extends Real {
    constructor(...given) { given.length ? super(...given) : super(read()); }
    static now = read;
  };
"""


def installed(visitors, patient_id, path="/home/check"):
    phone = visitors.at_home(patient_id)
    phone.context.add_init_script(PHONE_CLOCK)
    phone.goto(path)
    phone.evaluate("navigator.serviceWorker.ready.then(() => true)")
    return phone


def send(phone, **typed):
    fill(phone, **typed)
    press(phone, "Send to the ward")
    expect(phone.locator("[name=spo2]")).to_have_value("")


def type_offline(phone, **typed):
    phone.context.set_offline(True)
    send(phone, **typed)
    expect(phone.locator(".unsent")).to_be_visible()


def set_clock(phone, ahead):
    phone.evaluate(f"document.cookie = 'ahead={ahead}; path=/'")


def expect_emergency_button_first_and_largest(phone):
    buttons = phone.locator(":is(.button, button):visible")
    expect(buttons.first).to_have_attribute("href", "tel:999")
    expect(buttons.first).to_be_in_viewport()
    first, *others = buttons.evaluate_all("all => all.map(each => each.offsetWidth * each.offsetHeight)")
    assert first > max(others)
