"""Shokouhian, Morling and Kale, the fixed filters: R from what a high-pass and a low-pass leave."""

import numpy as np
from scipy import signal

from oxiward_lab.methods import Estimate, Window, dsp, method
from oxiward_lab.methods.dsp import Signal

RATE = 250
HIGH_PASS = signal.butter(5, 0.3, "highpass", fs=RATE, output="sos")
LOW_PASS = signal.firwin(58 + 1, 25, fs=RATE)
SECONDS, SPAN = 12, 6 * RATE  # the high-pass rings through the first half


def filtered(window: Window) -> tuple[Signal, Signal]:
    """Red and IR over the measured span, each as a share of its DC level."""
    both = np.stack([window.red, window.ir])
    red, ir = signal.sosfilt(HIGH_PASS, both - both[:, :RATE].mean(axis=1, keepdims=True))
    window.show("5th-order IIR high-pass, 0.3 Hz", red=red[-SPAN:], ir=ir[-SPAN:])

    red, ir = (np.convolve(values[1 - SPAN - len(LOW_PASS) :], LOW_PASS, "valid") for values in (red, ir))
    window.show("58th-order FIR low-pass, 25 Hz", red=red, ir=ir)
    return red / window.red[-SPAN:].mean(), ir / window.ir[-SPAN:].mean()


@method(rate=RATE, seconds=SECONDS)
def bandpass(window: Window) -> Estimate:
    red, ir = filtered(window)
    return Estimate(dsp.ratio_of_ratios(red.std(), 1, ir.std(), 1))
