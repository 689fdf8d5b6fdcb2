"""Calibrations by name, or from a file."""

import json
from pathlib import Path

from oxiward_core.errors import Invalid
from oxiward_edge.signal.calibration import CLASSIC, MAX30102, MAXIM, Calibration

NAMED = {"maxim": MAXIM, "max30102": MAX30102, "classic": CLASSIC}
MAX_FILE_BYTES = 65_536


def load_calibration(name: str) -> Calibration:
    if name in NAMED:
        return Calibration(NAMED[name])
    try:
        with Path(name).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise Invalid(
            f"The calibration {name} is not {', '.join(NAMED)} or a readable file ({error.strerror})."
        ) from None
    if len(content) > MAX_FILE_BYTES:
        raise Invalid(f"{name} is over {MAX_FILE_BYTES // 1024} KiB, too large for a calibration.")
    try:
        spec = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise Invalid(f"{name} is not JSON, as a calibration must be: {error}") from None
    try:
        return Calibration(spec)
    except ValueError as error:
        raise Invalid(f"{name}: {error}.") from None
