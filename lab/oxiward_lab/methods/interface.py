"""A method is one function, from the last few seconds of light to an estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # the firmware's methods run where NumPy is not installed
    from numpy import float64
    from numpy.typing import NDArray

    Signal = NDArray[float64]


class Stage(NamedTuple):
    """Something a method wants seen. With no `x`, its traces are signals that end with the window."""

    name: str
    traces: dict[str, Signal]
    rate: float
    x: Signal | None = None
    x_title: str = ""


@dataclass
class Window:
    """Raw counts, oldest first, at `rate` samples a second. They fall at systole."""

    red: Signal
    ir: Signal
    rate: float
    ambient: Signal | float = 0.0
    stages: list[Stage] = field(default_factory=list)

    def show(self, name: str, *, rate: float | None = None, **traces: Signal) -> None:
        """Have the workbench plot these signals, in time and in frequency."""
        self.stages.append(Stage(name, traces, rate or self.rate))

    def show_curve(self, name: str, x_title: str, x: Signal, **traces: Signal) -> None:
        """Have the workbench plot these values against something other than time."""
        self.stages.append(Stage(name, traces, self.rate, x, x_title))


class Estimate(NamedTuple):
    ratio: float | None
    pulse: float | None = None  # beats a minute. None takes the spectrum's; NaN says that there is none
    beats: Sequence[float] = ()  # seconds from the window's start


@dataclass(frozen=True)
class Method:
    estimate: Callable[[Window], Estimate]
    rate: float | None = None
    seconds: float = 8.0

    def __call__(self, window: Window) -> Estimate:
        return self.estimate(window)


def method(
    rate: float | None = None, seconds: float = 8.0
) -> Callable[[Callable[[Window], Estimate]], Method]:
    """Mark a function as a method that wants `seconds` of signal at `rate` (None: as recorded)."""
    if not 1 <= seconds <= 60:
        raise ValueError("a method's window must be 1 to 60 seconds")
    if rate is not None and not 10 <= rate <= 10_000:
        raise ValueError("a method's rate must be 10 to 10,000 Hz")
    return lambda estimate: Method(estimate, rate, seconds)
