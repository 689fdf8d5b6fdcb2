"""Stojanović and Škraba, with no filter at all: R from (max - min) / min of the raw samples."""

from oxiward_lab.methods import Estimate, Window, dsp, method
from oxiward_lab.methods.fft import RATE


@method(rate=RATE, seconds=3)
def minmax(window: Window) -> Estimate:
    red_min, ir_min = window.red.min(), window.ir.min()
    red, ir = window.red - red_min, window.ir - ir_min
    window.show("Above the minimum", red=red, ir=ir)

    return Estimate(dsp.ratio_of_ratios(red.max(), red_min, ir.max(), ir_min))
