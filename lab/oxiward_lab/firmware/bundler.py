"""Builds the firmware into a bundle: a folder of files for the board."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import oxiward_edge
from oxiward_core.errors import Invalid, Refused
from oxiward_edge.settings import VERSION
from oxiward_lab.firmware.linker import link
from oxiward_lab.optional_libraries import missing_extra, require_extra

HEAP_BYTES = 100 * 1024
IMAGE = "code.romfs"
# What mbedTLS cannot parse, as DER: an object identifier, then for an extension its mark as critical.
_UNREADABLE = {
    "an Ed25519 or Ed448 key": rb"\x06\x03\x2b\x65[\x70\x71]",
    "a Brainpool key": rb"\x06\x09\x2b\x24\x03\x03\x02\x08",
    "critical name or policy constraints": rb"\x06\x03\x55\x1d[\x1e\x21\x24\x36]\x01\x01\xff",
}
UNIT = "oxiward"
CODE = f"{UNIT}*.mpy"
SETTINGS = ("main.py", "config.json", "ca?.der")

_MAIN = f"""import network

# The radio takes its memory first, before the heap grows into it.
network.WLAN(network.STA_IF).active(True)

import {UNIT}

{UNIT}.run()
"""

_RUN_FROM_IMAGE = f"""
import sys, vfs
image = bytearray(int(sys.argv[2]))
with open(sys.argv[1] + '/{IMAGE}', 'rb') as file:
    file.readinto(image)
vfs.mount(vfs.VfsRom(image), '/rom')
sys.path[:] = ['/rom', '.frozen']
import {UNIT}
sys.exit({UNIT}.main(sys.argv[1]))
"""


def write_config(folder: Path, config: dict[str, Any], authorities: list[bytes]) -> None:
    names = [f"ca{index}.der" for index in range(len(authorities))]
    for name, authority in zip(names, authorities, strict=True):
        (folder / name).write_bytes(authority)
    contents = {"version": VERSION, "built_ms": time.time_ns() // 1_000_000, "authorities": names, **config}
    # MicroPython reads UTF-8, but not surrogate pairs written as escapes.
    (folder / "config.json").write_text(json.dumps(contents, indent=1, ensure_ascii=False), encoding="utf-8")


def compile_module(source: str, target: Path) -> None:
    """The result is bytecode, which any port of MicroPython runs."""
    import mpy_cross

    target.parent.mkdir(parents=True, exist_ok=True)
    arguments = ["-march=xtensawin", "-O3", "-s", target.stem, "-o", str(target), "-"]
    compiler = mpy_cross.run(*arguments, stdin=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8")
    if (errors := compiler.communicate(source)[1]) or compiler.returncode:
        raise Refused(f"{target.stem} does not compile: {errors.strip()}")


def build(out: Path, config: dict[str, Any], authorities: list[bytes]) -> None:
    if out.exists() and not is_bundle(out) and (not out.is_dir() or any(out.iterdir())):
        raise Invalid(f"{out} exists and is not a bundle: choose another --out.")
    for what, pattern in _UNREADABLE.items():
        if any(re.search(pattern, authority) for authority in authorities):
            raise Invalid(f"A board cannot read an authority with {what}. Use a plain RSA or P-256 one.")
    entry = Path(oxiward_edge.__file__).parent / "board" / "main.py"
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _compile_units(link(entry, "oxiward_edge.board", UNIT, ["run"], is_bridge(config)), folder)
        write_config(folder, config, authorities)
        (folder / "main.py").write_text(_MAIN)
        for old in files_in(out, *SETTINGS, CODE):
            old.unlink()
        shutil.copytree(folder, out, dirs_exist_ok=True)


def micropython_command(folder: Path, script: Path) -> list[str]:
    """Compiles `script` with the firmware, and returns a command that runs its `main(folder)`.

    The code runs in place from a ROMFS image, as on a board, and has a board's heap beside that.
    """
    program = shutil.which("micropython", path=Path(sys.executable).parent) or shutil.which("micropython")
    if program is None:
        raise missing_extra("firmware", "Running on MicroPython")
    _compile_units(link(script, "", UNIT, ["main"]), folder)
    size = (folder / IMAGE).stat().st_size
    return [program, "-X", f"heapsize={HEAP_BYTES + size}", "-c", _RUN_FROM_IMAGE, str(folder), str(size)]


def _compile_units(sources: dict[str, str], folder: Path) -> None:
    require_extra("firmware", "Building the firmware")
    from mpremote.romfs import VfsRomWriter

    image = VfsRomWriter()
    for name, source in sources.items():
        target = folder / f"{name}.mpy"
        compile_module(source, target)
        image.mkfile(target.name, target.read_bytes())
    (folder / IMAGE).write_bytes(image.finalise())


def is_bridge(config: dict[str, Any]) -> bool:
    return config.get("sensor") == "bluetooth"


def is_bundle(folder: Path) -> bool:
    return all((folder / name).is_file() for name in ("main.py", "config.json", f"{UNIT}.mpy", IMAGE))


def files_in(bundle: Path, *patterns: str) -> list[Path]:
    return [file for pattern in patterns for file in bundle.glob(pattern)]
