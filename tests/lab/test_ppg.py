import statistics

import numpy as np
import pytest

from oxiward_lab.ppg import FULL_SCALE, NO_PULSE_KINDS, Finger, no_pulse, tone


@pytest.mark.parametrize(("spo2", "pulse", "pi"), [(97, 72, 2), (70, 180, 0.5)])
def test_a_finger_has_the_ratio_pulse_and_perfusion_asked_for(spo2, pulse, pi):
    red, ir = np.array(Finger(spo2=spo2, pulse=pulse, pi=pi, resp=0, noise=0).samples(6000), float).T
    ratio = (red.std() / red.mean()) / (ir.std() / ir.mean())
    assert 112.69 - 34.66 * ratio + 1.596 * ratio**2 == pytest.approx(spo2, abs=0.1)
    assert abs(np.fft.rfft(ir - ir.mean())).argmax() == pulse
    assert 100 * np.ptp(ir) / ir.mean() == pytest.approx(pi, rel=0.05)


def test_counts_fall_quickly_at_systole_and_recover_slowly():
    changes = np.diff([ir for _, ir in Finger(noise=0).samples(500)])
    assert -changes.min() > 1.5 * changes.max()


def test_a_seed_fixes_the_signal_however_it_is_asked_for():
    finger = Finger(seed=3, motion=1, irregular=0.2)
    assert finger.samples(130) + finger.samples(170) == Finger(seed=3, motion=1, irregular=0.2).samples(300)
    assert Finger(seed=3).samples(50) != Finger(seed=4).samples(50)


def test_a_finger_taken_off_leaves_darkness():
    assert statistics.mean(ir for _, ir in Finger(present=False).samples(100)) < FULL_SCALE / 100


@pytest.mark.parametrize("kind", NO_PULSE_KINDS)
def test_signals_with_no_pulse_are_seeded_and_in_range(kind):
    samples = no_pulse(kind, 50, 4, seed=1)
    assert samples == no_pulse(kind, 50, 4, seed=1)
    assert len(samples) == 200
    assert all(0 <= count <= FULL_SCALE for sample in samples for count in sample)


def test_a_tone_is_seeded_and_has_the_frequency_asked_for():
    assert tone(50, 10, 3, seed=1) == tone(50, 10, 3, seed=1) != tone(50, 10, 3, seed=2)
    assert abs(np.fft.rfft(np.diff([ir for _, ir in tone(50, 10.02, 3, seed=1)]))).argmax() == 30


def test_an_unknown_kind_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="open_air"):
        no_pulse("desk", 50, 1)
