"""Makes a recording ready for `replay`, whose runtime may be too small to read it."""

import hashlib
import socket
import struct
from pathlib import Path
from typing import Any

from oxiward_core.errors import Invalid
from oxiward_edge.signal.method import MAX_RATE, MIN_RATE
from oxiward_lab.node.replay import GAP, PAIR
from oxiward_lab.recordings import Gap, Recording


def prepare(recording: Recording, folder: Path, code: str, speed: float) -> dict[str, Any]:
    """Writes samples.bin and returns the plan. The whole file is read first, so a bad one spends no code."""
    if not MIN_RATE <= recording.rate <= MAX_RATE:
        raise Invalid(f"The rate is {recording.rate:g} Hz; the firmware takes {MIN_RATE} to {MAX_RATE} Hz.")
    pack = struct.Struct(PAIR).pack
    length = 0
    with (folder / "samples.bin").open("wb") as file:
        for sample in recording.samples():
            if isinstance(sample, Gap):
                file.write(pack(GAP, sample.samples))
                length += sample.samples
            else:
                file.write(pack(min(sample[0], GAP - 1), min(sample[1], GAP - 1)))
                length += 1
    seconds = length / recording.rate
    if seconds < 1:
        raise Invalid("The recording is under a second long, so it gives no reading.")
    # The same for each run with one code, so that it may ask again; different for each code on this computer.
    identity = f"{socket.gethostname()} {code.upper().replace('-', '').strip()}"
    return {
        "code": code,
        "hardware_id": "replay-" + hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:12],
        "rate": recording.rate,
        "speed": speed,
        "seconds": int(seconds),
        "set_back_ms": round(1000 * max(seconds - seconds / speed, 0)),
    }
