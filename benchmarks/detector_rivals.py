"""NeuroKit2 and HeartPy as pulse meters. They see each whole record, which the firmware cannot.

Their pulse at a second comes from the beats of the 10 s before it, leaving out intervals over 40%
from the median.
"""

import warnings

import heartpy
import neurokit2
import numpy as np
from heartpy.exceptions import BadSignalWarning


def _neurokit(method):
    def beats(wave, rate):
        clean = neurokit2.ppg_clean(wave, sampling_rate=rate, method="elgendi")
        return neurokit2.ppg_findpeaks(clean, sampling_rate=rate, method=method)["PPG_Peaks"]

    return beats


def _heartpy(wave, rate):
    clean = heartpy.filter_signal(wave, [0.5, 8], rate, order=2, filtertype="bandpass")
    found, _ = heartpy.process(heartpy.scale_data(clean), rate, bpmmin=30, bpmmax=260)
    return found["peaklist"]


RIVALS = {
    "NeuroKit2 Elgendi": _neurokit("elgendi"),
    "NeuroKit2 MSPTDfast": _neurokit("charlton"),
    "HeartPy": _heartpy,
}


def rival_pulses(name, samples, rate):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            beats = np.asarray(RIVALS[name](-np.array(samples, float)[:, 1], rate)) / rate
        except (BadSignalWarning, IndexError, ValueError):  # how each says that it found no beats
            return {}
    pulses = {}
    for second in range(1, len(samples) // rate + 1):
        intervals = np.diff(beats[(beats > second - 10) & (beats <= second)])
        if len(intervals) >= 2:
            kept = intervals[abs(intervals / np.median(intervals) - 1) <= 0.4]
            if len(kept):
                pulses[second] = 60 / kept.mean()
    return pulses
