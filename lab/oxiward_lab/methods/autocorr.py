"""The smart oximeter: the pulse from the peaks of the autocorrelation, and R from the FFT near it."""

import math
from itertools import pairwise

import numpy as np
from scipy import signal

from oxiward_lab.methods import Estimate, Window, dsp, method
from oxiward_lab.methods.dsp import Signal

RATE = 250
POINTS = 1024
LOW_PASS = signal.butter(4, 25, fs=RATE)
NEAR_BINS = 4


def low_pass(values: Signal) -> Signal:
    return np.asarray(signal.lfilter(*LOW_PASS, values - values[0]) + values[0])


def autocorrelation(values: Signal) -> Signal:
    lags = np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(values))) ** 2)[: len(values)]
    return lags / lags[0] if lags[0] > 0 else lags


def peaks_with_hysteresis(lags: Signal) -> list[int]:
    """A peak begins over 10% of the maximum, and ends only when the curve is back under 0."""
    edges = [0, *(np.flatnonzero((lags[:-1] >= 0) & (lags[1:] < 0)) + 1)]
    tops = [int(start + lags[start:end].argmax()) for start, end in pairwise(edges)]
    return [top for top in tops if lags[top] > 0.1 * lags.max()]


def period(peaks: list[int]) -> float:
    """The mean of the intervals that are within 60 to 140% of the mean of them all."""
    if len(peaks) < 2:
        return math.nan
    intervals = np.diff(peaks)
    kept = intervals[np.abs(intervals / intervals.mean() - 1) <= 0.4]
    return float(kept.mean()) if len(kept) else math.nan


@method(rate=RATE, seconds=POINTS / RATE)
def autocorr(window: Window) -> Estimate:
    red, ir = low_pass(window.red - window.ambient), low_pass(window.ir - window.ambient)
    red_ac, ir_ac = dsp.detrended(red), dsp.detrended(ir)
    window.show("Ambient removed, low-pass at 25 Hz", red=red_ac, ir=ir_ac)

    lags = autocorrelation(ir_ac)
    peaks = peaks_with_hysteresis(lags)
    marked = np.full(POINTS, np.nan)
    marked[peaks] = lags[peaks]
    window.show_curve("Autocorrelation", "Lag, s", np.arange(POINTS) / RATE, ir=lags, peaks=marked)
    samples = period(peaks)
    if math.isnan(samples):
        return Estimate(None, math.nan)

    centre = round(POINTS / samples)
    near = slice(max(centre - NEAR_BINS, 2), centre + NEAR_BINS + 1)  # the taper spreads DC over bin 1
    red_peak, ir_peak = dsp.spectrum(red_ac)[near].max(), dsp.spectrum(ir_ac)[near].max()
    return Estimate(dsp.ratio_of_ratios(red_peak, red.mean(), ir_peak, ir.mean()), 60 * RATE / samples)
