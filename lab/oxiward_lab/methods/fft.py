"""Stojanović and Škraba: the pulse is the spectrum's largest bin, and R is that peak over DC."""

import math

import numpy as np
from scipy import signal

from oxiward_lab.methods import Estimate, Window, dsp, method
from oxiward_lab.methods.dsp import Signal

RATE = 32
POINTS = 256
BPM_PER_BIN = 60 * RATE / POINTS
BAND = signal.sos2tf(
    np.vstack(
        [
            signal.butter(1, 0.1, "highpass", fs=RATE, output="sos"),
            signal.butter(1, 1.5, "lowpass", fs=RATE, output="sos"),
        ]
    )
)


def ac(values: Signal) -> Signal:
    return np.asarray(signal.lfilter(*BAND, values - values.mean()))


def largest_bin(amplitudes: Signal) -> tuple[int | None, float]:
    """The bin, and the pulse read between bins: they are 7.5 beats a minute apart."""
    peak = dsp.largest_pulse_bin(amplitudes, BPM_PER_BIN)
    if peak is None:
        return None, math.nan
    return peak, dsp.vertex(np.log(amplitudes + 1e-12), peak) * BPM_PER_BIN


@method(rate=RATE, seconds=POINTS / RATE)
def fft(window: Window) -> Estimate:
    red, ir = ac(window.red), ac(window.ir)
    window.show("Band-pass, 0.1 to 1.5 Hz", red=red, ir=ir)

    red_bins, ir_bins = dsp.spectrum(red), dsp.spectrum(ir)
    bpm = np.asarray(np.arange(len(ir_bins)) * BPM_PER_BIN)
    window.show_curve("256-point FFT", "Beats a minute", bpm[:41], red=red_bins[:41], ir=ir_bins[:41])

    peak, pulse = largest_bin(ir_bins)
    if peak is None:
        return Estimate(None, pulse)
    ratio = dsp.ratio_of_ratios(red_bins[peak], window.red.mean(), ir_bins[peak], window.ir.mean())
    return Estimate(ratio, pulse)
