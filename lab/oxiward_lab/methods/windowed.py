"""Runs a method on the newest window, once a second, and withholds what cannot be a measurement."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from oxiward_core.errors import Invalid
from oxiward_edge.signal.calibration import MAX_RATIO, Calibration
from oxiward_lab.methods import dsp, fft
from oxiward_lab.methods.dsp import Bins, Signal
from oxiward_lab.methods.interface import Estimate, Method, Window
from oxiward_lab.methods.running import Item, Sample, Second
from oxiward_lab.recordings import Gap

BRIDGED_GAP_S = 0.1
LEAST_AGREEMENT = 0.8
LEAST_RATIO = 0.1
_HERTZ = np.fft.rfftfreq(fft.POINTS, 1 / fft.RATE)
_PULSE_BAND = (_HERTZ >= dsp.SLOWEST_BPM / 60) & (_HERTZ <= dsp.FASTEST_BPM / 60)


def newest_window(method: Method, samples: Signal, rate: float) -> Window:
    """The end of `samples` (a row each of red, IR and perhaps ambient), as the method wants it."""
    wanted = method.rate or rate
    count = round(method.seconds * wanted)
    recent = samples[:, -math.ceil(method.seconds * rate) - 1 :]
    red, ir, *ambient = (dsp.resample(values, rate, wanted, count) for values in recent)
    return Window(red, ir, wanted, ambient[0] if ambient else 0.0)


def estimate(name: str, method: Method, window: Window) -> Estimate:
    try:
        with np.errstate(all="ignore"):
            ratio, pulse, beats = method(window)
        return Estimate(_number(ratio), _number(pulse), [float(beat) for beat in beats])
    except Exception as error:  # a user's method may fail in any way
        raise Invalid(f"The method {name} failed: {type(error).__name__}: {error}") from error


class WindowRunner:
    def __init__(self, name: str, method: Method, rate: float, calibration: Calibration) -> None:
        self._name, self._method, self._rate, self._calibration = name, method, rate, calibration
        self._needed = math.floor(max(method.seconds, fft.fft.seconds) * rate)
        self._samples = np.empty((2, 0))
        self._fresh: list[Sample] = []
        self._last: Sample | None = None
        self._millihertz = round(rate * 1000)  # seconds end where the firmware's do
        self._phase = self._t = 0

    def feed(self, items: Iterable[Item]) -> Iterator[Second]:
        for item in items:
            if isinstance(item, Gap):
                yield from self._gap(item.samples)
                continue
            self._fresh.append(item)
            self._last = item
            self._phase += 1000
            if self._phase >= self._millihertz:
                self._phase -= self._millihertz
                self._t += 1
                yield self._second()

    def _gap(self, lost: int) -> Iterator[Second]:
        if self._last and lost <= BRIDGED_GAP_S * self._rate:
            self._fresh += [self._last] * lost
        else:
            self._samples, self._fresh, self._last = np.empty((2, 0)), [], None
        seconds, self._phase = divmod(self._phase + lost * 1000, self._millihertz)
        for _ in range(seconds):
            self._t += 1
            yield Second(self._t, reason="gap")

    def _second(self) -> Second:
        fresh, self._fresh = np.array(self._fresh, dtype=float).T, []
        joined = np.hstack([self._samples, fresh]) if self._samples.size else fresh
        self._samples = joined[:, -self._needed - 2 :]
        if self._samples.shape[1] < self._needed:
            return Second(self._t, reason="settling")
        if self._samples[:2].min() <= 0:
            return Second(self._t, reason="no_finger")

        common = newest_window(fft.fft, self._samples, self._rate)
        red, ir = (dsp.bins(fft.ac(values)) for values in (common.red, common.ir))
        if not _agree(red[_PULSE_BAND], ir[_PULSE_BAND]) or np.ptp(common.ir) < 1:
            return Second(self._t, reason="weak")

        window = newest_window(self._method, self._samples, self._rate)
        ratio, pulse, _ = estimate(self._name, self._method, window)
        if pulse is None:
            pulse = fft.largest_bin(np.abs(ir))[1]
        if not dsp.SLOWEST_BPM - 2 <= pulse <= dsp.FASTEST_BPM + 2:
            return Second(self._t, reason="weak")

        second = Second(
            self._t, pulse=round(pulse, 1), pi=_perfusion(common.ir), quality=_periodicity(ir, pulse)
        )
        if ratio is None or not LEAST_RATIO <= ratio <= MAX_RATIO / 1000:
            return second._replace(reason="weak")
        thousandths = round(ratio * 1000)
        return second._replace(ratio=thousandths / 1000, spo2=self._calibration.spo2(thousandths) / 10)


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)


def _agree(red: Bins, ir: Bins) -> bool:
    """Blood moves both channels together. A sensor's own noise does not."""
    return bool(np.vdot(red, ir).real > LEAST_AGREEMENT * np.linalg.norm(red) * np.linalg.norm(ir))


def _periodicity(bins: Bins, pulse: float) -> int:
    """The signal's correlation with itself one beat later, 0 to 100."""
    power = np.abs(bins[_PULSE_BAND]) ** 2
    return max(
        round(100 * float(power @ np.cos(2 * np.pi * _HERTZ[_PULSE_BAND] * 60 / pulse) / power.sum())), 0
    )


def _perfusion(ir: Signal) -> float:
    pieces = ir[-5 * 48 :].reshape(5, 48)  # 1.5 s holds a beat at any pulse
    return round(100 * float(np.sort(np.ptp(pieces, axis=1))[2] / ir.mean()), 2)
