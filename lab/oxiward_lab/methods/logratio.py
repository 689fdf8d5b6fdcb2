"""Ünal: one-pole filters, R from the logarithms of a window's extremes, and the mean of 20.

The paper's listing divides logarithms, which gives about 1 for any blood. This takes ln(max/min) of
red over that of IR, as Beer and Lambert's law has it. Its 4 ms buffers and 1 kHz corner belong to a
100 kHz ADC and hold no beat, so the buffers and corners here are scaled to the pulse.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from oxiward_lab.methods import Estimate, Window, method
from oxiward_lab.methods.dsp import Signal

RATE = 100
LOW_PASS_HZ, HIGH_PASS_HZ = 5.0, 0.5
BUFFERS, BUFFER, STEP = 20, 150, 25  # a buffer holds one beat at 40 a minute


def low_pass(values: Signal, corner: float, rate: float) -> Signal:
    """out[n] = T / (T + RC) in[n] + RC / (T + RC) out[n - 1]"""
    t, rc = 1 / rate, 1 / (2 * math.pi * corner)
    return np.asarray(signal.lfilter([t / (t + rc)], [1, -rc / (t + rc)], values - values[0]) + values[0])


def high_pass(values: Signal, corner: float, rate: float) -> Signal:
    return values - low_pass(values, corner, rate)


def log_swings(light: Signal) -> Signal:
    buffers = sliding_window_view(light[-BUFFER - (BUFFERS - 1) * STEP :], BUFFER)[::STEP]
    return np.asarray(np.log(buffers.max(axis=1) / buffers.min(axis=1)))


@method(rate=RATE, seconds=8)
def logratio(window: Window) -> Estimate:
    red, ir = low_pass(window.red, LOW_PASS_HZ, RATE), low_pass(window.ir, LOW_PASS_HZ, RATE)
    window.show("One-pole low-pass, 5 Hz", red=red - red.mean(), ir=ir - ir.mean())

    red_ac, ir_ac = high_pass(red, HIGH_PASS_HZ, RATE), high_pass(ir, HIGH_PASS_HZ, RATE)
    window.show("One-pole high-pass, 0.5 Hz", red=red_ac, ir=ir_ac)

    ratios = log_swings(red_ac + red.mean()) / log_swings(ir_ac + ir.mean())
    window.show_curve("R of each buffer", "Buffer", np.arange(1.0, BUFFERS + 1), ratio=ratios)
    return Estimate(float(ratios.mean()))
