import pytest

from oxiward_edge.signal.extrema import Extrema
from oxiward_lab.ppg import Finger


def after(detector, samples):
    for red, ir in samples:
        detector.add(red, ir)
    return detector.reading


@pytest.mark.parametrize("rate", [25, 100, 250])
@pytest.mark.parametrize(("spo2", "pulse"), [(97, 61), (96, 90), (75, 120)])
def test_it_reads_a_clean_finger(rate, spo2, pulse):
    reading = after(Extrema(rate), Finger(rate, spo2=spo2, pulse=pulse).samples(20 * rate))
    assert reading.spo2 == pytest.approx(spo2 * 10, abs=10)
    assert reading.pulse == pytest.approx(pulse * 10, abs=25)


def test_ac_is_measured_above_the_line_between_two_onsets():
    # Triangles 2000 and 1000 tall on levels that climb by 1000 a beat; the 50 ms average takes 2.4% off each.
    triangle = [1 - abs(index % 100 - 50) / 50 for index in range(1000)]
    samples = [
        (round(400_000 + 10 * n + 1000 * t), round(400_000 + 10 * n + 2000 * t))
        for n, t in enumerate(triangle)
    ]
    reading = after(Extrema(100, full_scale=None), samples)
    assert (reading.pulse, reading.ratio, reading.pi) == (
        600,
        pytest.approx(500, abs=25),
        pytest.approx(47, abs=2),
    )


def test_taking_the_finger_off_ends_the_values_within_a_second():
    detector, finger = Extrema(100), Finger()
    assert after(detector, finger.samples(1000)).spo2
    finger.present = False
    reading = after(detector, finger.samples(100))
    assert (reading.spo2, reading.pulse, reading.reason) == (None, None, "no_finger")


def test_a_flat_signal_does_not_repeat_the_last_value():
    detector = Extrema(100)
    assert after(detector, Finger().samples(1000)).spo2
    assert after(detector, [(90_000, 110_000)] * 500).spo2 is None
