"""The curves from R to SpO2 that a device may be given."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

SENT_POINTS = 12  # a board without PSRAM runs out of memory on a long table, and then never checks in
# The firmware's own bounds. It must never be sent a calibration that it would refuse.
_Coefficient = Annotated[float, Field(ge=-500, le=500)]
_Point = tuple[Annotated[float, Field(ge=0, le=10)], Annotated[float, Field(ge=0, le=150)]]
_COEFFICIENTS = {"line": 2, "quadratic": 3}


class Calibration(BaseModel):
    """SpO2 from R, as `oxiward calibrate` writes it. Coefficients start with the constant."""

    model_config = ConfigDict(allow_inf_nan=False)

    kind: Literal["line", "quadratic", "table"]
    coefficients: list[_Coefficient] | None = Field(None, max_length=3)
    points: list[_Point] | None = Field(None, min_length=2, max_length=64)

    @model_validator(mode="after")
    def _can_show_a_fall(self) -> "Calibration":
        if self.kind == "table":
            curve = self.points or []
            if not curve or any(round(a[0] * 1000) >= round(b[0] * 1000) for a, b in pairwise(curve)):
                raise ValueError("a table needs 2 to 64 points of [R, SpO2], with R rising by 0.001 or more")
        elif len(self.coefficients or ()) != _COEFFICIENTS[self.kind]:
            raise ValueError(f"a {self.kind} needs {_COEFFICIENTS[self.kind]} coefficients")
        else:
            curve = [
                (r, sum(c * r**n for n, c in enumerate(self.coefficients or ()))) for r in (0.5, 1.0, 1.5)
            ]
        highest = min(curve[0][1], 100)  # a device shows no more, so a fall above it would not be seen
        if curve[-1][1] > highest - 5 or any(b[1] > a[1] + 1 for a, b in pairwise(curve)):
            raise ValueError("SpO2 must fall as R rises, or the device could not show a fall")
        return self


def as_sent(spec: dict[str, Any]) -> dict[str, Any]:
    """A long table keeps its ends and its sharpest bends, and is lowered so that it nowhere reads higher."""
    points = spec.get("points") or []
    if spec["kind"] != "table" or len(points) <= SENT_POINTS:
        return spec
    kept = [*points[:2], *points[-2:]]  # two at each end, since a device goes on along their line
    while len(kept) < SENT_POINTS:
        furthest = max(
            (each for each in points if each not in kept), key=lambda each: abs(_excess(kept, each))
        )
        kept = sorted([*kept, furthest])
    lowered = max(_excess(kept, each) for each in points)
    return spec | {"points": [[r, max(round(spo2 - lowered, 2), 0)] for r, spo2 in kept]}


def _excess(table: Sequence[Sequence[float]], point: Sequence[float]) -> float:
    """By how much the table reads above this point."""
    r, spo2 = point
    (r0, s0), (r1, s1) = next(pair for pair in pairwise(table) if r <= pair[1][0])
    return s0 + (s1 - s0) * (r - r0) / (r1 - r0) - spo2
