"""Builds the firmware into a folder of files for the board, and copies one onto a board."""

import importlib.util
import json
import re
import shutil
import ssl
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import oxiward_edge
from oxiward_core.errors import Invalid, Refused
from oxiward_edge.board.pins import chip_of
from oxiward_edge.settings import VERSION
from oxiward_lab.firmware.linker import link
from oxiward_lab.firmware.pins import CHIPS, check_pins

HEAP_BYTES = 100 * 1024
IMAGE = "code.romfs"
MAX_AUTHORITIES = 4
_MAX_CA_BYTES = 1 << 20
_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)
# What mbedTLS cannot parse, as DER: an object identifier, then for an extension its mark as critical.
_UNREADABLE = {
    "an Ed25519 or Ed448 key": rb"\x06\x03\x2b\x65[\x70\x71]",
    "a Brainpool key": rb"\x06\x09\x2b\x24\x03\x03\x02\x08",
    "critical name or policy constraints": rb"\x06\x03\x55\x1d[\x1e\x21\x24\x36]\x01\x01\xff",
}
_INSTALL_S = 300
_UNIT = "oxiward"
_CODE = f"{_UNIT}*.mpy"
_SETTINGS = ("main.py", "config.json", "ca?.der")

_MAIN = f"""import network

# The radio takes its memory first, before the heap grows into it.
network.WLAN(network.STA_IF).active(True)

import {_UNIT}

{_UNIT}.run()
"""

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
    if name.startswith('{_UNIT}') and name.endswith('.mpy') and name not in new:
        os.remove(name)
"""
_RUN_FROM_IMAGE = f"""
import sys, vfs
image = bytearray(int(sys.argv[2]))
with open(sys.argv[1] + '/{IMAGE}', 'rb') as file:
    file.readinto(image)
vfs.mount(vfs.VfsRom(image), '/rom')
sys.path[:] = ['/rom', '.frozen']
import {_UNIT}
sys.exit({_UNIT}.main(sys.argv[1]))
"""
_AIOBLE = ("aioble-central", "aioble-client", "aioble-security")
_PLUGGED_IN = (
    "Is a board with MicroPython plugged in? "
    "It needs a cable that carries data and, on Linux, a user in the port's group (often dialout)."
)
_EXTRA = 'It comes with the firmware extra. In a clone of Oxiward, run: pip install ".[firmware]"'


def server_address(url: str) -> dict[str, Any]:
    """A URL, in the parts that the firmware's config holds."""
    try:
        parts = urlsplit(url.strip())
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError as error:
        raise Invalid(f"{url!r} is not a server's address: {error}.") from None
    extras = parts.username or parts.query or parts.fragment
    if parts.scheme not in ("http", "https") or not re.fullmatch(r"[\w.:-]+", host) or extras or port == 0:
        raise Invalid(f"{url!r} is not a server's address. One looks like https://ward.example.org:8000.")
    tls = parts.scheme == "https"
    path = quote(parts.path.rstrip("/").removesuffix("/api/v1"), safe="/%")
    return {"host": host, "port": port or (443 if tls else 80), "tls": tls, "path": path}


def read_authorities(path: Path) -> list[bytes]:
    """The certificates of a PEM or DER file, as DER, which is all that the board reads."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_CA_BYTES)
    except OSError as error:
        raise Invalid(f"{path} cannot be read: {error.strerror}.") from None
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1", errors="replace")
    try:
        found = [ssl.PEM_cert_to_DER_cert(block) for block in _PEM.findall(text)] or [data]
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=b"".join(found))
    except (ValueError, ssl.SSLError):
        raise Invalid(f"{path} holds no certificate in PEM or DER form.") from None
    if len(found) > MAX_AUTHORITIES:
        raise Invalid(f"{path} holds {len(found)} certificates; a device has room for {MAX_AUTHORITIES}.")
    return found


def write_config(folder: Path, config: dict[str, Any], authorities: list[bytes]) -> None:
    names = [f"ca{index}.der" for index in range(len(authorities))]
    for name, authority in zip(names, authorities, strict=True):
        (folder / name).write_bytes(authority)
    contents = {"version": VERSION, "built_ms": time.time_ns() // 1_000_000, "authorities": names, **config}
    # MicroPython reads UTF-8, but not surrogate pairs written as escapes.
    (folder / "config.json").write_text(json.dumps(contents, indent=1, ensure_ascii=False), encoding="utf-8")


def compile_module(source: str, target: Path) -> None:
    """The result is bytecode, which any port of MicroPython runs."""
    _need("mpy_cross")
    import mpy_cross

    target.parent.mkdir(parents=True, exist_ok=True)
    arguments = ["-march=xtensawin", "-O3", "-s", target.stem, "-o", str(target), "-"]
    compiler = mpy_cross.run(*arguments, stdin=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8")
    if (errors := compiler.communicate(source)[1]) or compiler.returncode:
        raise Refused(f"{target.stem} does not compile: {errors.strip()}")


def build(out: Path, config: dict[str, Any], authorities: list[bytes]) -> None:
    if out.exists() and not _is_bundle(out) and (not out.is_dir() or any(out.iterdir())):
        raise Invalid(f"{out} exists and is not a bundle: choose another --out.")
    for what, pattern in _UNREADABLE.items():
        if any(re.search(pattern, authority) for authority in authorities):
            raise Invalid(f"A board cannot read an authority with {what}. Use a plain RSA or P-256 one.")
    entry = Path(oxiward_edge.__file__).parent / "board" / "main.py"
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _compile_units(link(entry, "oxiward_edge.board", _UNIT, ["run"], _is_bridge(config)), folder)
        write_config(folder, config, authorities)
        (folder / "main.py").write_text(_MAIN)
        for old in _files(out, *_SETTINGS, _CODE):
            old.unlink()
        shutil.copytree(folder, out, dirs_exist_ok=True)


def install(bundle: Path, serial: str, package_index: str | None = None) -> bool:
    """True if the code went into a ROMFS partition, from which it runs without taking up memory.

    A bridge gets aioble first, from MicroPython's package index or from the one given.
    """
    if not _is_bundle(bundle):
        raise Invalid(f"{bundle} is not a bundle: make one with `oxiward firmware build`.")
    _need("mpremote")
    survey = _mpremote(serial, bundle, ["exec", _SURVEY]).strip().splitlines()[-1]
    bytecode, has_rom, machine = survey.split(maxsplit=2)
    if bytecode != str((bundle / f"{_UNIT}.mpy").read_bytes()[1]):
        raise Refused("The board's MicroPython cannot run this bundle: flash MicroPython 1.28 first.")
    config = _read_config(bundle)
    _check_chip(bundle, config, chip_of(machine))
    if _is_bridge(config):
        _install_aioble(serial, bundle, package_index)
    in_rom = has_rom == "True"
    files = _files(bundle, *_SETTINGS) + ([] if in_rom else _files(bundle, _CODE))
    copy = ["cp", *(file.name for file in files), ":incoming/"]
    deploy = [["romfs", "deploy", IMAGE]] if in_rom else []
    _mpremote(serial, bundle, copy, *deploy, ["exec", _SWAP], ["reset"])
    return in_rom


def micropython_command(folder: Path, script: Path) -> list[str]:
    """Compiles `script` with the firmware, and returns a command that runs its `main(folder)`.

    The code runs in place from a ROMFS image, as on a board, and has a board's heap beside that.
    """
    program = shutil.which("micropython", path=Path(sys.executable).parent) or shutil.which("micropython")
    if program is None:
        raise Refused(f"micropython is missing. {_EXTRA}")
    _compile_units(link(script, "", _UNIT, ["main"]), folder)
    size = (folder / IMAGE).stat().st_size
    return [program, "-X", f"heapsize={HEAP_BYTES + size}", "-c", _RUN_FROM_IMAGE, str(folder), str(size)]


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


def _compile_units(sources: dict[str, str], folder: Path) -> None:
    _need("mpremote")
    from mpremote.romfs import VfsRomWriter

    image = VfsRomWriter()
    for name, source in sources.items():
        target = folder / f"{name}.mpy"
        compile_module(source, target)
        image.mkfile(target.name, target.read_bytes())
    (folder / IMAGE).write_bytes(image.finalise())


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


def _need(module: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise Refused(f"{module} is missing. {_EXTRA}")


def _is_bridge(config: dict[str, Any]) -> bool:
    return config.get("sensor") == "bluetooth"


def _is_bundle(folder: Path) -> bool:
    return all((folder / name).is_file() for name in ("main.py", "config.json", f"{_UNIT}.mpy", IMAGE))


def _files(bundle: Path, *patterns: str) -> list[Path]:
    return [file for pattern in patterns for file in bundle.glob(pattern)]
