"""Shokouhian, Morling and Kale, the adaptive filter: the discrete saturation transform.

At the arterial ratio r, red - r * IR holds no pulse, only noise, so a canceller given that reference
leaves the pulse in its output. At other ratios it cancels the pulse too. Output power against
saturation therefore peaks at the answer.
"""

import numpy as np

from oxiward_lab.methods import Estimate, Window, bandpass, dsp, method
from oxiward_lab.methods.dsp import Bins, Signal

SATURATIONS = np.arange(1.0, 101.0)
RATIOS = (104 - SATURATIONS) / 17  # on one fixed curve, so that R does not depend on the calibration
LEAK = 1e-3
LEAST_PEAK = 0.05

_HERTZ = np.fft.rfftfreq(bandpass.SPAN, 1 / bandpass.RATE)
_BAND = (_HERTZ > 0.6) & (_HERTZ < 8)
_BEAT_LAGS = np.cos(2 * np.pi * np.outer(_HERTZ[_BAND], np.arange(0.25, 1.5, 0.02)))


def slope_bins(values: Signal) -> Bins:
    """The spectrum of the slope, in which a beat's sharp edge stands out from slow movement."""
    return np.asarray((dsp.bins(values) * 1j * _HERTZ)[_BAND])


def canceller(red: Bins, ir: Bins, ratios: Signal) -> Bins:
    """For each ratio, what is left of IR once all that follows the noise reference is taken out.

    It adapts in the frequency domain, a weight a bin, each solved for where leaky LMS would end.
    """
    reference = red - ratios[:, None] * ir
    weights = (ir * reference.conj()).real / (power(reference) + LEAK * power(ir) + 1e-30)
    return np.asarray(ir - weights * reference)


def power(bins: Bins) -> Signal:
    return np.asarray(bins.real**2 + bins.imag**2)


def arterial_peak(sweep: Signal, densities: Signal) -> int:
    """Movement makes a peak too, often the taller. The arterial one is that whose output repeats."""
    rising = np.concatenate(([True], sweep[1:] > sweep[:-1]))
    falling = np.concatenate((sweep[:-1] >= sweep[1:], [True]))
    peaks = np.flatnonzero(rising & falling & (sweep >= LEAST_PEAK * sweep.max()))
    repetition = (densities[peaks] @ _BEAT_LAGS).max(axis=1) / sweep[peaks]
    return int(peaks[repetition.argmax()])


def in_time(bins: Bins) -> Signal:
    whole = np.zeros(len(_HERTZ), complex)
    whole[_BAND] = bins
    return np.fft.irfft(whole) * len(_HERTZ)


@method(rate=bandpass.RATE, seconds=bandpass.SECONDS)
def dst(window: Window) -> Estimate:
    red, ir = map(slope_bins, bandpass.filtered(window))
    if not ir.any():
        return Estimate(None)

    densities = power(canceller(red, ir, RATIOS))
    sweep = densities.sum(axis=1)
    peak = arterial_peak(sweep, densities)
    share = sweep / power(ir).sum()
    chosen = np.where(np.arange(len(sweep)) == peak, share, np.nan)
    window.show_curve(
        "Saturation sweep", "Candidate SpO2 on 104 - 17R", SATURATIONS, power=share, peaks=chosen
    )

    finer = RATIOS[peak] + np.linspace(-1, 1, 21) / 17
    outputs = canceller(red, ir, finer)
    best = int(power(outputs).sum(axis=1).argmax())
    window.show(
        "Canceller at the peak, tapered", noise=in_time(ir - outputs[best]), output=in_time(outputs[best])
    )
    return Estimate(float(finer[best]))
