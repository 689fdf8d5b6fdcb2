"""Generated red and infrared signals, with a pulse and without. Seeded, and free of NumPy."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

from oxiward_edge.signal.calibration import MAXIM

Sample = tuple[int, int]

FULL_SCALE = 262143
NO_PULSE_KINDS = ("open_air", "table", "drift", "saturation", "flicker")
_SHAPE_POINTS = 256


def maxim_ratio(spo2: float) -> float:
    """The R that the `maxim` curve reads as this SpO2."""
    constant, slope, bend = cast("list[float]", MAXIM["coefficients"])
    return (-slope - math.sqrt(slope**2 - 4 * bend * (constant - spo2))) / (2 * bend)


@lru_cache(maxsize=64)
def _shape(notch: float, rise: float) -> list[float]:
    """Blood volume over one beat, 0 to 1: a quick rise, a slow run-off and a dicrotic wave."""
    points = []
    for index in range(_SHAPE_POINTS + 1):
        phase = index / _SHAPE_POINTS
        if phase < rise:
            volume = math.sin(math.pi / 2 * phase / rise) ** 2
        else:
            late = (phase - rise) / (1 - rise)
            volume = (1 - late) * (0.45 + 0.55 * math.exp(-((late / 0.2) ** 2)))
            volume += 0.6 * notch * math.exp(-(((late - 0.4) / 0.13) ** 2))
        points.append(volume)
    top = max(points)
    return [volume / top for volume in points]


class _Wander:
    """Smooth random movement with a standard deviation near 1 and little above `corner` Hz."""

    def __init__(self, rng: random.Random, rate: float, corner: float) -> None:
        self._rng = rng
        self._pull = 1 - math.exp(-2 * math.pi * corner / rate)
        self._kick = 2 / math.sqrt(self._pull)
        self._rough = self._smooth = 0.0

    def __call__(self) -> float:
        self._rough += self._pull * (self._rng.gauss(0, self._kick) - self._rough)
        self._smooth += self._pull * (self._rough - self._smooth)
        return self._smooth


def _count(value: float, full_scale: int) -> int:
    return min(max(round(value), 0), full_scale)


@dataclass
class Finger:
    """A finger on a sensor. Any field but `rate` and `seed` may be changed between calls."""

    rate: float = 100
    seed: int = 0
    spo2: float = 97
    pulse: float = 72
    pi: float = 2.0
    """Perfusion index: the infrared pulse's depth, in percent."""
    resp: float = 15
    """Breaths a minute; 0 for none. Breathing sways the baseline, the depth and the rhythm."""
    notch: float = 0.3
    """The dicrotic wave: 0 for none, 1 for nearly as tall as the beat."""
    irregular: float = 0
    """The spread of the intervals over their mean; 0.2 is like atrial fibrillation."""
    noise: float = 8
    """The sensor's noise, in counts."""
    motion: float = 0
    """Movement common to both channels, in percent of the level."""
    red_level: float = 90_000
    ir_level: float = 110_000
    full_scale: int = FULL_SCALE
    line: tuple[float, float] | None = None
    """The sensor's true calibration, SpO2 = line[0] + line[1] * R, if it is not the `maxim` curve."""
    present: bool = True
    """False takes the finger off, leaving open air."""

    def __post_init__(self) -> None:
        self._rng = random.Random(self.seed)
        self._movement = _Wander(self._rng, self.rate, 1.5)
        self._beat_phase = self._rng.random()
        self._breath_phase = self._rng.random()
        self._stretch = self._strength = 1.0

    def samples(self, count: int) -> list[Sample]:
        gauss, full_scale, noise = self._rng.gauss, self.full_scale, self.noise
        if not self.present:
            dark = full_scale / 400
            return [
                (_count(gauss(dark, noise), full_scale), _count(gauss(dark, noise), full_scale))
                for _ in range(count)
            ]
        ratio = (self.spo2 - self.line[0]) / self.line[1] if self.line else maxim_ratio(self.spo2)
        # The upstroke shortens far less than the beat does.
        shape = _shape(round(self.notch, 2), round(min(0.1 + self.pulse / 800, 0.4), 2))
        samples = []
        for _ in range(count):
            self._breath_phase = (self._breath_phase + self.resp / 60 / self.rate) % 1
            breath = math.sin(2 * math.pi * self._breath_phase) if self.resp else 0.0
            self._beat_phase += self.pulse / 60 / self.rate / self._stretch
            if self._beat_phase >= 1:
                self._begin_beat(breath)
            place = self._beat_phase * _SHAPE_POINTS
            index = int(place)
            volume = shape[index] + (shape[index + 1] - shape[index]) * (place - index)
            absorbed = self.pi / 100 * (self._strength * volume + 0.1 * breath - 0.4)
            moved = math.exp(self.motion / 100 * self._movement()) if self.motion else 1.0
            red = self.red_level * moved * math.exp(-ratio * absorbed)
            ir = self.ir_level * moved * math.exp(-absorbed)
            samples.append((_count(gauss(red, noise), full_scale), _count(gauss(ir, noise), full_scale)))
        return samples

    def _begin_beat(self, breath: float) -> None:
        self._beat_phase %= 1
        # A longer pause fills the heart more, so the beat after it is stronger.
        self._strength = self._stretch**0.7 * (1 + 0.06 * breath)
        spread = min(max(self._rng.gauss(0, self.irregular + 0.005), -0.45), 0.8)
        self._stretch = 1 + spread - 0.025 * breath


def no_pulse(kind: str, rate: float, seconds: float, seed: int = 0) -> list[Sample]:
    """A signal with no pulse in it, one of NO_PULSE_KINDS. The seed also picks its level and strength."""
    if kind not in NO_PULSE_KINDS:
        raise ValueError(f"no signal is called {kind!r}: choose from {', '.join(NO_PULSE_KINDS)}")
    rng = random.Random(f"{kind} {seed}")
    noise = rng.uniform(3, 40)
    level = rng.uniform(30_000, 200_000)
    red_share = rng.uniform(0.6, 1.1)
    sway: Callable[[int], float] = lambda _: 0.0  # noqa: E731
    if kind == "open_air":
        level = rng.uniform(100, 3000)
    elif kind == "saturation":
        level, red_share = FULL_SCALE + rng.uniform(-1, 4) * noise, 1
    elif kind == "drift":
        wander, size = _Wander(rng, rate, rng.uniform(0.05, 1.5)), level * rng.uniform(0.002, 0.03)
        sway = lambda _: size * wander()  # noqa: E731
    elif kind == "flicker":
        # Lamps flicker at twice the mains frequency, which sampling can fold down to a pulse's rate.
        hertz = rng.choice((100, 120)) + rng.uniform(-3, 3)
        size = level * rng.uniform(0.002, 0.03)
        sway = lambda index: size * math.sin(2 * math.pi * hertz * index / rate)  # noqa: E731
    samples = []
    for index in range(round(rate * seconds)):
        moved = sway(index)
        # A lamp adds the same light to both channels; drift scales them.
        red = level * red_share + moved * (1 if kind == "flicker" else red_share)
        ir = level + moved
        samples.append((_count(rng.gauss(red, noise), FULL_SCALE), _count(rng.gauss(ir, noise), FULL_SCALE)))
    return samples


def tone(
    rate: float, seconds: float, hertz: float, seed: int = 0, wave: Callable[[float], float] = math.sin
) -> list[Sample]:
    """Flicker or hum, and no pulse. The seed picks its depth in each colour, the noise and the drift."""
    rng = random.Random(f"tone {seed}")
    depth = 0.0005 * 100 ** rng.random()  # of infrared: 0.05 to 5%
    ratio = 0.2 * 10 ** rng.random()
    noise = 2 * 25 ** rng.random()
    drift = rng.choice((0, 0.0003 * 50 ** rng.random()))
    wander, phase = _Wander(rng, rate, 0.02 * 25 ** rng.random()), rng.uniform(0, 2 * math.pi)
    samples = []
    for index in range(round(rate * seconds)):
        swing, level = depth * wave(phase + 2 * math.pi * hertz * index / rate), 1 + drift * wander()
        red, ir = 90_000 * (level + ratio * swing), 110_000 * (level + swing)
        samples.append((_count(rng.gauss(red, noise), FULL_SCALE), _count(rng.gauss(ir, noise), FULL_SCALE)))
    return samples
