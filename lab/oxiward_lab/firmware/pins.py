"""Checks a builder's choice of pins against what the ESP32 can do with each."""

from oxiward_core.errors import Invalid
from oxiward_edge.board import PINS

_OUTPUTS = {0, 2, 4, 5, 12, 13, 14, 15, 18, 19, 21, 22, 23, 25, 26, 27, 32, 33}  # PSRAM takes 16 and 17
_ANALOG = {32, 33, 34, 35, 36, 39}  # ADC1: Wi-Fi takes ADC2
# The chip reads these as it starts: a load on 0 or a pull-up on 2 or 12 keeps it from booting or flashing.
_UPSETS_BOOT = {"led": {0}, "buzzer": {0}, "sda": {2, 12}, "scl": {2, 12}}
_PROBE_ONLY = ("a", "b", "c", "adc")


def choose_pins(choices: list[str], sensor: str) -> dict[str, int]:
    """`choices` are like "led=5". Returns the pins that were named."""
    names = [*PINS, "battery"]
    chosen = {}
    for choice in choices:
        name, _, number = (part.strip().lower() for part in choice.partition("="))
        if name not in names or not (number.isdecimal() and len(number) < 3):
            raise Invalid(f"--pin {choice}: give NAME=GPIO, where NAME is one of {', '.join(names)}.")
        able = _ANALOG if name in ("adc", "battery") else _OUTPUTS - _UPSETS_BOOT.get(name, set())
        if int(number) not in able:
            raise Invalid(f"--pin {choice}: {name} works on GPIO {', '.join(map(str, sorted(able)))}.")
        chosen[name] = int(number)
    users: dict[int, str] = {}
    for name, gpio in {**PINS, **chosen}.items():
        if (sensor == "probe" or name not in _PROBE_ONLY) and users.setdefault(gpio, name) != name:
            raise Invalid(f"GPIO {gpio} would serve both {users[gpio]} and {name}: move one with --pin.")
    return chosen
