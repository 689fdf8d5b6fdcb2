"""The simulated patients, and what happens to each. Time is in seconds from the demo's start."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

WARDS = ("Respiratory (simulated)", "Home care (simulated)")


def _steady(_seconds: float) -> float:
    return 0


def _sliding(seconds: float) -> float:
    """Drifts down for hours, falls through the limit at once, and later recovers to do it again."""
    if seconds < 0:
        return -2 * max(0, 1 + seconds / 10_800)
    turn = seconds % 1200
    return -2 - min(turn / 4, 2.4) - min(max(turn - 90, 0) / 40, 2.6) if turn < 600 else -1


def _one_past_dip(seconds: float) -> float:
    return -5 * math.exp(-(((seconds + 5400) / 200) ** 2))


def _spikes(seconds: float) -> float:
    """Brief enough for the 2-of-3 rule to reject."""
    return -30 if int(seconds) % 37 == 0 else 0


@dataclass(frozen=True)
class Role:
    story: str
    spo2: float
    pulse: float
    day: int
    change: Callable[[float], float] = _steady
    glitch: Callable[[float], float] = _steady
    """Added to the SpO2 that the device sends, and not to the finger."""
    silent_from: float = math.inf
    battery: int = 80
    irregular: float = 0
    details: dict[str, Any] = field(default_factory=dict)

    def vitals(self, seconds: float) -> tuple[float, float]:
        # Periods that share no factor, so that it never looks regular.
        wander = (
            sum(math.sin(seconds / period + period * self.pulse) for period in (53, 137, 331, 787, 1913)) / 3
        )
        change = self.change(seconds)
        spo2 = self.spo2 + change + wander * (0.1 if self.change is _sliding else 0.4)
        return min(spo2, 100), self.pulse - 3 * change - 4 * wander


CAST = (
    Role("Recovering well.", 97.6, 68, day=9, battery=92),
    Role("Slides below 94% within the first minute.", 97.2, 84, day=6, change=_sliding, battery=74),
    Role("Due to go home soon.", 98.2, 62, day=12, battery=55),
    Role(
        "Chronic lung disease: 90% is usual, and raises nothing.",
        90.4,
        82,
        day=4,
        details={"profile": "chronic_lung", "hypercapnic": True, "on_oxygen": True},
    ),
    Role("Has a faulty sensor, whose spikes the 2-of-3 rule rejects.", 97.0, 74, day=2, glitch=_spikes),
    Role("The device went silent 25 minutes before the demo began.", 96.4, 77, day=5, silent_from=-1500),
    Role("Had one dip 90 minutes ago, since reviewed.", 96.8, 79, day=7, change=_one_past_dip, battery=63),
    Role("Has an irregular pulse.", 96.6, 88, day=3, irregular=0.18, battery=47),
    Role("The battery is running down.", 97.4, 71, day=8, battery=12),
    Role("On the NHS home profile.", 97.8, 66, day=2, details={"profile": "nhs_home"}, battery=98),
    Role("Stable.", 96.2, 90, day=3, battery=86),
    Role("Stable, and asleep.", 97.1, 57, day=10, battery=69),
)
