"""Calibrations by name, or from a file."""

import json
from pathlib import Path
from typing import Any

from oxiward_core.errors import Invalid
from oxiward_edge.signal.calibration import CLASSIC, MAX30102, MAXIM, Calibration

NAMED = {"maxim": MAXIM, "max30102": MAX30102, "classic": CLASSIC}
MAX_FILE_BYTES = 65_536
HIGHEST_AT_ONE = 91


def for_a_device(curve: Calibration) -> dict[str, Any]:
    """The curve without its record of the fit. It is held to the rule of one that is set on the ward."""
    from pydantic import ValidationError

    from oxiward_core.devices import calibration

    try:
        checked = calibration.Calibration.model_validate(curve.spec)
    except ValidationError:
        raise Invalid(
            f"That calibration is too flat to show a fall in oxygen: it reads {curve.spo2(500) / 10:.0f} at"
            f" R = 0.5, and {curve.spo2(1500) / 10:.0f} at R = 1.5. Fit it over a wider range of SpO2."
        ) from None
    return calibration.as_sent(checked.model_dump(mode="json", exclude_none=True))


def flatness_warnings(curve: Calibration) -> list[str]:
    if (at_one := curve.spo2(1000) / 10) <= HIGHEST_AT_ONE:
        return []
    return [
        f"this curve reads {at_one:.0f} at R = 1, where published curves read 80 to 87. On a device"
        " it could hide a real fall."
    ]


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
