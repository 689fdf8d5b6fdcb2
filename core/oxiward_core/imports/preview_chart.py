"""The few points from which a preview draws all of an import's SpO2."""

from collections.abc import Iterable

from pydantic import BaseModel, Field

from oxiward_core.base.fields import Time
from oxiward_core.files.oximetry.streams import TYPED, FileReading
from oxiward_core.rules.plausibility import EXTREME_SPO2, SPO2_RANGE, believed

POINTS = 160


class ChartSpan(BaseModel):
    """Of the values in range and very low ones, as the file has them. A stretch with none has no span."""

    time: Time = Field(description="Of the lowest.")
    lowest: float
    highest: float


class PreviewChart:
    def __init__(self, first: int, last: int) -> None:
        self._first, self._step = first, (last - first) // POINTS + 1
        self._spans: dict[int, tuple[int, float, float]] = {}

    def take(self, readings: Iterable[FileReading]) -> None:
        for t, raw, _, _, stream, _ in readings:
            spo2 = raw if raw is not None and EXTREME_SPO2[0] <= raw <= SPO2_RANGE[1] else None
            if stream == TYPED:
                spo2 = believed("spo2", raw, spo2, typed=True)
            if spo2 is not None:
                place = (t - self._first) // self._step
                when, lowest, highest = self._spans.setdefault(place, (t, spo2, spo2))
                if spo2 < lowest:
                    self._spans[place] = t, spo2, highest
                elif spo2 > highest:
                    self._spans[place] = when, lowest, spo2

    def spans(self) -> list[ChartSpan]:
        return [ChartSpan(time=t, lowest=low, highest=high) for t, low, high in sorted(self._spans.values())]
