"""Real signals. benchmarks/detector.py scores all of them; these few guard against a slide."""

import statistics

import pytest

from benchmarks.pulse_score import ICU_RATE, PulseScore, icu_records, records_in
from oxiward_edge.signal.detector import Detector
from oxiward_lab.recordings import Gap, open_recording
from tests.support.needs import recordings


@pytest.mark.parametrize("every", [1, 2])
def test_fast_real_pulses_beat_the_best_library_at_50_and_25_hz(every):
    recordings()
    score = PulseScore()
    for record in icu_records("fast"):
        detector = Detector(ICU_RATE / every)
        pulses = [detector.reading.pulse for sample in record.samples[::every] if detector.add(*sample)]
        score.add(record, {second: pulse / 10 for second, pulse in enumerate(pulses, 1) if pulse})
    assert score.right >= 87.8
    assert score.wrong <= 4.82


def test_a_real_pulse_that_stops_gives_no_value_and_returns_at_its_true_rate():
    recordings()
    detector, (record,) = Detector(25), records_in("pulse-stops")
    values = [(detector.reading.spo2, detector.reading.pulse) for s in record.samples if detector.add(*s)]
    assert values[80:112] == [(None, None)] * 32
    assert all(700 <= pulse <= 820 for _, pulse in values[113:124])


def test_the_baseline_steps_of_a_wearable_give_no_false_low():
    recording = open_recording(recordings() / "smartcare" / "falling.csv")
    detector, seconds, pairs = Detector(recording.rate, full_scale=None), 0, []
    for sample, device in zip(recording.samples(), recording.column("SPO2_PCT"), strict=True):
        if isinstance(sample, Gap):
            seconds += detector.gap(sample.samples)
        elif detector.add(*sample):
            seconds += 1
            if detector.reading.spo2:
                pairs.append((detector.reading.spo2 / 10, device))
    offset = statistics.median(device - ours for ours, device in pairs)
    assert len(pairs) >= 0.85 * seconds
    assert min(ours for ours, _ in pairs) + offset >= 88
