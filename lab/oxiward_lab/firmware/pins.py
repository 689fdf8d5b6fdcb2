"""Checks a builder's choice of pins against what the chip can do with each."""

from dataclasses import dataclass

from oxiward_core.errors import Invalid
from oxiward_edge.board.pins import ESP32, ESP32_S3, PROBE_ONLY, default_pins


@dataclass(frozen=True)
class Chip:
    name: str
    gpios: set[int]
    outputs: set[int]  # those that flash, PSRAM and the serial port leave free
    analog: set[int]  # ADC1: Wi-Fi takes ADC2
    upsets_boot: dict[str, set[int]]

    def able(self, use: str) -> set[int]:
        return self.analog if use in ("adc", "battery") else self.outputs - self.upsets_boot.get(use, set())


CHIPS = {
    ESP32: Chip(
        "ESP32",
        gpios=set(range(40)) - {20, 24, 28, 29, 30, 31},
        outputs={0, 2, 4, 5, 12, 13, 14, 15, 18, 19, 21, 22, 23, 25, 26, 27, 32, 33},
        analog={32, 33, 34, 35, 36, 39},
        # It reads these as it starts: a load on 0 or a pull-up on 2 or 12 keeps it from booting or flashing.
        upsets_boot={"led": {0}, "buzzer": {0}, "sda": {2, 12}, "scl": {2, 12}},
    ),
    ESP32_S3: Chip(
        "ESP32-S3",
        gpios={*range(22), *range(26, 49)},
        outputs={*range(19), 21, *range(38, 43), 47, 48},  # 45 and 46 are read as it starts, too
        analog=set(range(1, 11)),
        upsets_boot={"led": {0}, "buzzer": {0}},
    ),
}


def choose_pins(choices: list[str], sensor: str, chip: str = ESP32) -> dict[str, int]:
    """`choices` are like "led=5". Returns the pins that were named."""
    names = [*default_pins(chip), "battery"]
    chosen = {}
    for choice in choices:
        name, _, number = (part.strip().lower() for part in choice.partition("="))
        if name not in names or not (number.isdecimal() and len(number) < 3):
            raise Invalid(f"--pin {choice}: give NAME=GPIO, where NAME is one of {', '.join(names)}.")
        chosen[name] = int(number)
        _check_use(name, chosen[name], CHIPS[chip])
    check_pins(chosen, sensor, chip)
    return chosen


def check_pins(chosen: dict[str, int], sensor: str, chip: str) -> None:
    """Checks every pin that the board would use: the chosen, and the chip's defaults for the rest."""
    users: dict[int, str] = {}
    for name, gpio in (default_pins(chip) | chosen).items():
        if sensor == "probe" or name not in PROBE_ONLY:
            _check_use(name, gpio, CHIPS[chip])
            if users.setdefault(gpio, name) != name:
                raise Invalid(f"GPIO {gpio} would serve both {users[gpio]} and {name}: move one with --pin.")


def _check_use(name: str, gpio: int, chip: Chip) -> None:
    if gpio not in chip.able(name):
        lead = f"on the {chip.name}," if gpio in chip.gpios else f"the {chip.name} has no GPIO {gpio}. Its"
        able = ", ".join(map(str, sorted(chip.able(name))))
        raise Invalid(f"--pin {name}={gpio}: {lead} {name} works on GPIO {able}.")
