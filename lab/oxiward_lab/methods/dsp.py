"""The arithmetic that several methods share."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.float64]
Bins = NDArray[np.complex128]

SLOWEST_BPM, FASTEST_BPM = 40, 240


def resample(values: Signal, rate: float, new_rate: float, count: int) -> Signal:
    """The newest `count` samples at another rate. Slowing down averages, as an integrating ADC does."""
    step = rate / new_rate
    if step <= 1:
        positions = len(values) - 1 - step * np.arange(count - 1, -1, -1)
        return np.interp(positions, np.arange(len(values)), values)
    edges = np.maximum(len(values) - step * np.arange(count, -1, -1), 0)
    area = np.interp(edges, np.arange(len(values) + 1), np.concatenate(([0], np.cumsum(values))))
    return np.asarray(np.diff(area) / np.diff(edges))


@lru_cache(maxsize=32)
def _hann(count: int) -> Signal:
    taper = np.hanning(count + 1)[:-1]
    return np.asarray(taper * 2 / taper.sum())


def bins(values: Signal) -> Bins:
    """The FFT, scaled to amplitudes. The taper keeps a wandering baseline out of the pulse's bins."""
    return np.fft.rfft((values - values.mean()) * _hann(len(values)))


def spectrum(values: Signal) -> Signal:
    return np.abs(bins(values))


def detrended(values: Signal) -> Signal:
    ramp = np.arange(len(values)) - (len(values) - 1) / 2
    return np.asarray(values - values.mean() - ramp * (ramp @ values) / (ramp @ ramp))


def vertex(values: Signal, peak: int) -> float:
    """Where a parabola through a peak and its two neighbours is highest."""
    if not 0 < peak < len(values) - 1:
        return float(peak)
    before, top, after = values[peak - 1 : peak + 2]
    bend = before - 2 * top + after
    return peak + float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else float(peak)


def largest_pulse_bin(amplitudes: Signal, bpm_per_bin: float) -> int | None:
    """The highest peak at a rate that a heart can have. The skirt of something slower is no peak."""
    first = max(round(SLOWEST_BPM / bpm_per_bin), 1)
    last = min(round(FASTEST_BPM / bpm_per_bin), len(amplitudes) - 2)
    inside = amplitudes[first : last + 1]
    peaks = inside * ((inside > amplitudes[first - 1 : last]) & (inside >= amplitudes[first + 1 : last + 2]))
    return first + int(peaks.argmax()) if peaks.any() else None


def ratio_of_ratios(red_ac: float, red_dc: float, ir_ac: float, ir_dc: float) -> float | None:
    return float(red_ac / red_dc / (ir_ac / ir_dc)) if min(red_dc, ir_ac, ir_dc) > 0 else None
