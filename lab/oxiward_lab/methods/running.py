"""Samples in, a result a second out. This much needs no NumPy."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from oxiward_edge.signal.method import Method as FirmwareMethod
from oxiward_lab.recordings import Gap, Recording

Sample = tuple[int, ...]  # red, IR and, if it was recorded, the light with both LEDs off
Item = Sample | Gap


class Second(NamedTuple):
    """What a method made of the samples up to second `t`. None is a value that cannot be trusted."""

    t: int
    spo2: float | None = None
    pulse: float | None = None
    ratio: float | None = None
    pi: float | None = None
    quality: int = 0
    resp: int | None = None
    pvi: int | None = None
    rmssd: int | None = None
    irregular: bool | None = None
    reason: str | None = None


class Runner(Protocol):
    def feed(self, items: Iterable[Item]) -> Iterator[Second]:
        """Carry on with more samples. How a stream is cut into calls changes no result."""


class FirmwareRunner:
    def __init__(self, detector: FirmwareMethod) -> None:
        self._detector = detector
        self._t = 0

    def feed(self, items: Iterable[Item]) -> Iterator[Second]:
        add = self._detector.add
        for item in items:
            if isinstance(item, Gap):
                for _ in range(self._detector.gap(item.samples)):
                    self._t += 1
                    yield Second(self._t, reason="gap")
            elif add(item[0], item[1]):
                self._t += 1
                yield self._second()

    def _second(self) -> Second:
        reading = self._detector.reading
        return Second(
            self._t,
            _scaled(reading.spo2, 10),
            _scaled(reading.pulse, 10),
            _scaled(reading.ratio, 1000),
            _scaled(reading.pi, 100),
            reading.quality,
            reading.resp,
            reading.pvi,
            reading.rmssd,
            reading.irregular,
            reading.reason,
        )


def samples_of(recording: Recording) -> Iterator[Item]:
    ambient = next((name for name in recording.names if name.lower() in ("ambient", "dark")), None)
    if ambient is None:
        return recording.samples()
    return (
        item if isinstance(item, Gap) or isinstance(dark, Gap) else (*item, max(round(dark or 0), 0))
        for item, dark in zip(recording.samples(), recording.column(ambient), strict=True)
    )


def _scaled(value: int | None, parts: int) -> float | None:
    return None if value is None else value / parts
