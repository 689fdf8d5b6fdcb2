"""Copies a bundle onto a board, over its serial port."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from oxiward_core.errors import Invalid, Refused
from oxiward_edge.board.pins import chip_of
from oxiward_lab.firmware.bundler import CODE, IMAGE, SETTINGS, UNIT, files_in, is_bridge, is_bundle
from oxiward_lab.firmware.pins import CHIPS, check_pins
from oxiward_lab.optional_libraries import require_extra

_INSTALL_S = 300

# These run on the board. Old files go only once the new are whole; settings and the spool stay.
_SURVEY = """
import os, sys, vfs
if 'incoming' in os.listdir():
    for name in os.listdir('incoming'):
        os.remove('incoming/' + name)
else:
    os.mkdir('incoming')
print(sys.implementation._mpy & 255, hasattr(vfs, 'rom_ioctl') and vfs.rom_ioctl(1) > 0, os.uname().machine)
"""
_SURVEY_BLUETOOTH = """
state = 'no-radio'
try:
    import bluetooth
    state = 'no-aioble'
    import aioble.central, aioble.client, aioble.security
    state = 'ready'
except (ImportError, ValueError):
    pass
print(state)
"""
_SWAP = f"""
import os
new = os.listdir('incoming')
for name in new:
    os.rename('incoming/' + name, name)
os.rmdir('incoming')
for name in os.listdir():
    if name.startswith('{UNIT}') and name.endswith('.mpy') and name not in new:
        os.remove(name)
"""
_AIOBLE = ("aioble-central", "aioble-client", "aioble-security")
_PLUGGED_IN = (
    "Is a board with MicroPython plugged in? "
    "It needs a cable that carries data and, on Linux, a user in the port's group (often dialout)."
)


def install(bundle: Path, serial: str, package_index: str | None = None) -> bool:
    """True if the code went into a ROMFS partition, from which it runs without taking up memory.

    A bridge gets aioble first, from MicroPython's package index or from the one given.
    """
    if not is_bundle(bundle):
        raise Invalid(f"{bundle} is not a bundle: make one with `oxiward firmware build`.")
    require_extra("firmware", "Installing the firmware")
    survey = _mpremote(serial, bundle, ["exec", _SURVEY]).strip().splitlines()[-1]
    bytecode, has_rom, machine = survey.split(maxsplit=2)
    if bytecode != str((bundle / f"{UNIT}.mpy").read_bytes()[1]):
        raise Refused("The board's MicroPython cannot run this bundle: flash MicroPython 1.28 first.")
    config = _read_config(bundle)
    _check_chip(bundle, config, chip_of(machine))
    if is_bridge(config):
        _install_aioble(serial, bundle, package_index)
    in_rom = has_rom == "True"
    files = files_in(bundle, *SETTINGS) + ([] if in_rom else files_in(bundle, CODE))
    copy = ["cp", *(file.name for file in files), ":incoming/"]
    deploy = [["romfs", "deploy", IMAGE]] if in_rom else []
    _mpremote(serial, bundle, copy, *deploy, ["exec", _SWAP], ["reset"])
    return in_rom


def _install_aioble(serial: str, bundle: Path, index: str | None) -> None:
    def state() -> str:
        return _mpremote(serial, bundle, ["exec", _SURVEY_BLUETOOTH]).split()[-1]

    if (found := state()) == "no-radio":
        raise Refused("This board's MicroPython has no Bluetooth. A bridge needs an ESP32 or an ESP32-S3.")
    if found != "ready":
        command = ["mip", *(["--index", index] if index else []), "install", *_AIOBLE]
        advice = "A bridge needs aioble, which this computer could not fetch. --package-index names a mirror."
        _mpremote(serial, bundle, command, advice=advice)
        if state() != "ready":
            raise Refused(
                "The firmware was not installed: aioble was fetched, but does not load on the board."
            )


def _read_config(bundle: Path) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(config := json.loads((bundle / "config.json").read_bytes()), dict):
            return config
    raise Invalid(f"{bundle / 'config.json'} is damaged: build the bundle again.")


def _check_chip(bundle: Path, config: dict[str, Any], chip: str) -> None:
    if chip not in CHIPS:
        return  # another of the family may do, with its pins given
    try:
        check_pins(config.get("pins") or {}, config.get("sensor", ""), chip)
    except Invalid as error:
        advice = f"Build it again with --chip {chip}."
        raise Refused(f"The bundle's pins do not suit this {CHIPS[chip].name}. {error} {advice}") from None
    except (ValueError, TypeError, AttributeError):
        raise Invalid(f"{bundle / 'config.json'} is damaged: build the bundle again.") from None


def _mpremote(serial: str, folder: Path, *steps: list[str], advice: str = _PLUGGED_IN) -> str:
    words = (word for step in steps for word in ("+", *step))
    command = [sys.executable, "-m", "mpremote", "connect", serial, *words]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace", timeout=_INSTALL_S)
    except subprocess.TimeoutExpired:
        raise Refused("The firmware was not installed: the board stopped answering.") from None
    if done.returncode:
        cause = (done.stderr.strip() or done.stdout.strip() or "no cause given").splitlines()[-1]
        raise Refused(f"The firmware was not installed: {cause}. {advice}")
    return done.stdout
