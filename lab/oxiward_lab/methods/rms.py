"""Stojanović and Škraba, in the time domain: R from the RMS of AC over the mean of DC."""

from oxiward_lab.methods import Estimate, Window, dsp, method
from oxiward_lab.methods.fft import RATE, ac

SPAN = 4 * RATE


@method(rate=RATE, seconds=8)  # the filter settles in the first half
def rms(window: Window) -> Estimate:
    red, ir = ac(window.red)[-SPAN:], ac(window.ir)[-SPAN:]
    window.show("Band-pass, 0.1 to 1.5 Hz", red=red, ir=ir)

    red_dc, ir_dc = window.red[-SPAN:].mean(), window.ir[-SPAN:].mean()
    return Estimate(dsp.ratio_of_ratios(red.std(), red_dc, ir.std(), ir_dc))
