import copy
import math
import random
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oxiward_edge.signal.calibration import CLASSIC, Calibration
from oxiward_edge.signal.detector import Detector
from oxiward_edge.signal.extrema import Extrema
from oxiward_lab.ppg import FULL_SCALE, NO_PULSE_KINDS, Finger, no_pulse, tone


def feed(detector, samples):
    return [copy.copy(detector.reading) for red, ir in samples if detector.add(red, ir)]


class Bench:
    """A generated finger on a detector that has had `settle` seconds of it."""

    def __init__(self, rate=25, settle=10, known_range=True, **finger):
        self.finger = Finger(rate, **finger)
        self.detector = Detector(rate, full_scale=self.finger.full_scale if known_range else None)
        self.run(settle)

    def run(self, seconds, **changes):
        vars(self.finger).update(changes)
        return feed(self.detector, self.finger.samples(round(seconds * self.finger.rate)))


def assert_reads(readings, spo2=97, pulse=72, spo2_within=1, pulse_within=0.04):
    assert readings
    assert [r.spo2 for r in readings] == pytest.approx([spo2 * 10] * len(readings), abs=spo2_within * 10)
    assert [r.pulse for r in readings] == pytest.approx([pulse * 10] * len(readings), rel=pulse_within)


def shown(readings):
    return [r for r in readings if r.spo2 is not None or r.pulse is not None]


@pytest.mark.parametrize("rate", [25, 32, 50, 99.37, 250])
@pytest.mark.parametrize("pulse", [40, 72, 140, 240])
def test_a_finger_reads_true_at_any_rate_and_pulse(rate, pulse):
    readings = Bench(rate, pulse=pulse).run(8)
    assert_reads(readings, pulse=pulse)
    assert all(r.reason is None and r.quality >= 70 and 150 <= r.pi <= 230 for r in readings)


@pytest.mark.parametrize("rate", [12, 24.6])
def test_a_sensor_slower_than_25_hz_still_reads(rate):
    assert_reads(Bench(rate).run(8))


@pytest.mark.parametrize(("pulse", "notch"), [(40, 0.3), (45, 0.8), (72, 0.3), (240, 0.3)])
def test_the_first_value_comes_within_8_s_wherever_in_the_beat_the_finger_goes_on(pulse, notch):
    for seed in range(40):
        bench = Bench(pulse=pulse, notch=notch, seed=seed, present=False, settle=2)
        assert_reads(bench.run(8, present=True)[-1:], pulse=pulse, pulse_within=0.07)


@pytest.mark.parametrize("overshoot", [-0.9, -0.2, 0.2])
def test_a_start_up_transient_neither_delays_nor_bends_the_first_value(overshoot):
    gains = (1 + overshoot * math.exp(-index / 40) for index in range(400))
    samples = [
        (int(red * g), int(ir * g)) for (red, ir), g in zip(Finger(50).samples(400), gains, strict=True)
    ]
    readings = feed(Detector(50), samples)
    assert_reads(readings[-1:])
    assert all(r.spo2 is None or r.spo2 >= 950 for r in readings)


@pytest.mark.parametrize("spo2", [90, 87, 83, 80, 70])
@pytest.mark.parametrize(("pulse", "irregular"), [(40, 0), (72, 0), (230, 0), (70, 0.2), (150, 0.2)])
def test_the_gate_does_not_hide_low_oxygen_whatever_the_rhythm(spo2, pulse, irregular):
    readings = Bench(spo2=spo2, pulse=pulse, irregular=irregular).run(20)
    assert_reads(readings, spo2, pulse, pulse_within=0.2 if irregular else 0.04)


@pytest.mark.parametrize(("spo2", "seconds"), [(85, 1), (85, 8), (70, 1), (70, 8)])
@pytest.mark.parametrize("finger", [{}, {"pulse": 40}, {"pulse": 110, "irregular": 0.2}, {"pi": 0.3}])
def test_a_fast_fall_reads_under_94_within_8_s(spo2, seconds, finger):
    bench = Bench(**finger)
    readings = [bench.run(1, spo2=97 - (97 - spo2) * min(t / seconds, 1))[0] for t in range(1, 21)]
    assert readings[7].spo2 < 940
    assert readings[-1].spo2 == pytest.approx(spo2 * 10, abs=15)
    assert sum(r.spo2 is None for r in readings) <= 3


@pytest.mark.parametrize("hertz", [0.4, 0.5, 0.8, 1.2, 2, 3.1, 4, 5, 6.25, 7.8, 25 / 3, 9, 12])
def test_a_tone_of_any_depth_in_each_colour_gives_no_value(hertz):
    for seed, rate in enumerate((25, 25, 25, 25, 50, 100), round(100 * hertz)):
        assert not shown(feed(Detector(rate), tone(rate, 30, hertz, seed)))


def sine(ratio, hertz, seconds):
    swings = (0.01 * math.sin(2 * math.pi * hertz * index / 25) for index in range(25 * seconds))
    return [(int(90_000 * (1 + ratio * swing)), int(110_000 * (1 + swing))) for swing in swings]


@pytest.mark.parametrize("ratio", [0.46, 1])
@pytest.mark.parametrize("hertz", [0.7, 1.2, 3, 8.3])
def test_a_tone_that_takes_over_from_a_pulse_does_not_keep_the_values_alive(ratio, hertz):
    assert not shown(feed(Bench().detector, sine(ratio, hertz, 30))[5:])


@pytest.mark.parametrize("spo2", [97, 80])
def test_a_pulse_with_no_variation_at_all_is_not_taken_for_a_tone(spo2):
    beat = Finger(25, spo2=spo2, pulse=75, resp=0, noise=0).samples(20)
    assert_reads(feed(Detector(25), beat * 40)[10:], spo2, 75)


@pytest.mark.parametrize("kind", NO_PULSE_KINDS)
@pytest.mark.parametrize("full_scale", [FULL_SCALE, None])
def test_a_signal_with_no_pulse_gives_no_value(kind, full_scale):
    for seed, rate in enumerate((25, 25, 25, 25, 50, 100)):
        assert not shown(feed(Detector(rate, full_scale=full_scale), no_pulse(kind, rate, 60, seed)))


@pytest.mark.parametrize("hertz", [0.9, 1.92, 2.28, 3.56, 9])
@pytest.mark.parametrize("wave", [math.sin, lambda x: math.sin(x) > 0, lambda x: abs(math.sin(x / 2))])
def test_a_lamp_that_flickers_at_the_rate_of_a_pulse_gives_no_value(hertz, wave):
    light = [round(1500 * wave(2 * math.pi * hertz * index / 100)) for index in range(4000)]
    assert not shown(feed(Detector(100), [(90_000 + x, 110_000 + x) for x in light]))


@pytest.mark.parametrize("known_range", [True, False])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"present": False}, "no_finger"),
        ({"pi": 0}, "weak"),
        ({"motion": 4}, "moving"),
        ({"ir_level": 262_000}, "saturated"),
        ({"red_level": 300_000}, "saturated"),
    ],
)
def test_a_lost_signal_stops_the_values_names_the_cause_and_recovers(change, reason, known_range):
    bench = Bench(known_range=known_range)
    before = {name: getattr(bench.finger, name) for name in change}
    readings = bench.run(15, **change)
    assert not shown(readings[5:])
    assert all(r.spo2 is None for r in readings[3:])
    assert (readings[-1].reason, readings[-1].quality < 50) == (reason, True)
    assert bench.run(12, **before)[-1].spo2 == pytest.approx(970, abs=10)


def test_a_fit_of_movement_does_not_read_as_a_fall_in_oxygen():
    for seed in range(10):
        bench = Bench(seed=seed)
        readings = bench.run(10, motion=3) + bench.run(8, motion=0)
        assert min(r.spo2 for r in readings if r.spo2) >= 940


@pytest.mark.parametrize("spo2", [97, 78, 70])
def test_movement_withholds_spo2_rather_than_pull_it(spo2):
    values = []
    for seed, (motion, pulse) in enumerate(product((0.2, 0.35, 0.5, 1, 3), (45, 72, 95, 130, 170))):
        bench = Bench(seed=seed, spo2=spo2, pulse=pulse)
        readings = bench.run(30, motion=motion) + bench.run(12, motion=0)
        values += [r.spo2 for r in readings if r.spo2]
        assert readings[-1].spo2
    assert sum(abs(value - 10 * spo2) <= 30 for value in values) >= 0.99 * len(values)


def test_slight_movement_is_read_through_and_more_is_named():
    assert_reads(Bench(motion=0.07).run(30), spo2_within=1.5)
    readings = Bench().run(30, motion=0.5)[10:]
    assert all(r.reason == "moving" and r.quality < 50 for r in readings)
    assert any(r.pulse for r in readings)


@pytest.mark.parametrize(("pulse", "sway"), [(50, 0.005), (75, 0.01), (140, 0.02)])
def test_a_baseline_that_sways_more_than_the_pulse_is_read_through(pulse, sway):
    gains = (1 + sway * math.sin(2 * math.pi * index / 100) for index in range(750))
    samples = zip(Finger(25, pulse=pulse, pi=1).samples(750), gains, strict=True)
    readings = feed(Detector(25), [(int(red * gain), int(ir * gain)) for (red, ir), gain in samples])
    with_spo2 = [r for r in readings[10:] if r.spo2]
    assert len(with_spo2) >= 18
    assert_reads(with_spo2, pulse=pulse, spo2_within=1.5)


@pytest.mark.parametrize("pulse", [42, 60, 90, 130])
def test_a_tall_dicrotic_wave_is_not_counted(pulse):
    assert_reads(Bench(pulse=pulse, notch=1).run(20), pulse=pulse)


@pytest.mark.parametrize(("before", "after"), [(70, 140), (140, 70), (45, 220), (220, 45)])
def test_it_does_not_lock_on_a_multiple_of_the_pulse(before, after):
    bench = Bench(pulse=before)
    assert_reads(bench.run(25, pulse=after)[-5:], pulse=after)


@pytest.mark.parametrize("finger", [{}, {"spo2": 80}, {"pi": 0.4}, {"notch": 0.8}])
@pytest.mark.parametrize("pulse", [25, 28, 33, 39])
def test_a_very_slow_heart_is_reported_in_every_second(pulse, finger):
    assert_reads(Bench(pulse=pulse, settle=20, **finger).run(40), finger.get("spo2", 97), pulse)


def test_a_heart_that_slows_to_20_is_followed():
    bench = Bench(pulse=60)
    for pulse in range(58, 19, -2):
        bench.run(3, pulse=pulse)
    assert_reads(bench.run(40)[20:], pulse=20)


@pytest.mark.parametrize("pause", [4, 10, 30])
@pytest.mark.parametrize(("before", "after"), [(72, 72), (72, 120), (170, 45), (30, 72), (120, 30)])
def test_a_pulse_that_stops_gives_no_value_and_no_false_rate_as_it_returns(before, after, pause):
    bench = Bench(pulse=before, settle=25)
    assert not shown(bench.run(pause, pi=0, motion=0.03)[3:])
    readings = bench.run(18, pi=2, motion=0, pulse=after)
    assert all(abs(r.pulse - 10 * after) <= 80 for r in readings if r.pulse)
    assert_reads(readings[-2:], pulse=after)


def beats_at(pattern, seconds):
    """A signal at 25 Hz from a repeating list of (strength, seconds until the next beat)."""
    samples = []
    while len(samples) < 25 * seconds:
        for strength, length in pattern:
            finger = Finger(25, pulse=60 / length, pi=2 * strength, notch=0, resp=0, noise=0)
            finger._beat_phase = 0
            beat = finger.samples(round(25 * length))
            samples += [(red - beat[-1][0] + 90_000, ir - beat[-1][1] + 110_000) for red, ir in beat]
    return samples


def test_faint_premature_beats_give_no_pulse_rather_than_half_and_leave_spo2_alone():
    detector = Detector(25)
    assert_reads(feed(detector, beats_at([(1, 0.8)], 30))[-5:], pulse=75)
    readings = feed(detector, beats_at([(1, 0.52), (0.5, 1.08)], 40))[20:]
    assert all(r.spo2 and r.irregular for r in readings)
    assert all(r.pulse is None or abs(r.pulse - 750) < 50 for r in readings)


def test_a_fast_rhythm_whose_early_beats_miss_the_finger_is_not_shown_as_a_slower_one():
    rng = random.Random(1)
    # The heart beats at about 160, and many of its beats come too early to move any blood.
    pattern = [
        (1, sum(rng.uniform(0.3, 0.45) for _ in range(rng.choice((1, 1, 1, 2, 3))))) for _ in range(200)
    ]
    readings = feed(Detector(25), beats_at(pattern, 60))[15:]
    assert all(r.spo2 and r.irregular for r in readings)
    assert sum(r.pulse is not None and r.pulse <= 1300 for r in readings) <= 0.05 * len(readings)


@pytest.mark.parametrize(("before", "after"), [(5, 0.4), (0.4, 5)])
def test_it_follows_a_sudden_change_of_perfusion(before, after):
    readings = Bench(pi=before).run(16, pi=after)[-5:]
    assert_reads(readings)
    assert readings[-1].pi == pytest.approx(100 * after, rel=0.2)


@pytest.mark.parametrize(
    "sensor",
    [
        {"pi": 0.2, "rate": 100},
        {"pi": 18},
        {"red_level": 500, "ir_level": 600, "noise": 0.5, "full_scale": 1023, "rate": 100},
        {"red_level": 9e6, "ir_level": 5e6, "noise": 500, "full_scale": 2**24 - 1, "known_range": False},
        {"noise": 0},
    ],
)
def test_other_depths_levels_and_noise_read_the_same(sensor):
    assert_reads(Bench(**sensor).run(15), spo2_within=1.5)


def test_counts_above_the_stated_range_are_not_taken_for_saturation():
    assert_reads(feed(Detector(25), Finger(25, ir_level=400_000, full_scale=2**20 - 1).samples(400))[10:])


@pytest.mark.parametrize("announced", [True, False])
@pytest.mark.parametrize("step", [{"ir_level": 118_000}, {"red_level": 70_000}, {"ir_level": 50_000}])
def test_a_step_in_level_gives_no_false_value(step, announced):
    for seed in range(4):
        bench = Bench(seed=seed)
        if announced:
            bench.detector.level_changed()
        readings = bench.run(10, **step)
        assert all(abs(r.spo2 - 970) <= 10 for r in readings if r.spo2)
        assert_reads(readings[2 if announced else 6 :])


@pytest.mark.parametrize(("lost", "every"), [(2, 1), (30, 5)])
def test_lost_samples_leave_the_pulse_true(lost, every):
    bench, readings = Bench(100), []
    for _ in range(20 // every):
        bench.detector.gap(len(bench.finger.samples(lost)))
        readings += bench.run(every)
    assert_reads(readings)


def test_nothing_from_before_a_long_gap_is_shown_after_it():
    bench = Bench()
    assert bench.detector.gap(25 * 60) == 60
    assert bench.detector.reading.spo2 is None
    readings = shown(bench.run(10, spo2=80, pulse=120))
    assert_reads(readings, 80, 120)


def test_a_corrected_rate_corrects_the_pulse_without_a_break():
    finger, detector = Finger(104), Detector(100)
    assert_reads(feed(detector, finger.samples(1500))[-1:], pulse=72 / 1.04, pulse_within=0.015)
    detector.set_rate(104)
    readings = feed(detector, finger.samples(104 * 16))
    assert_reads(readings, pulse_within=0.06)
    assert_reads(readings[-1:], pulse_within=0.015)


def test_the_calibration_changes_spo2_and_not_r():
    bench = Bench(spo2=92.5)
    bench.detector.calibration = Calibration(CLASSIC)
    (reading,) = bench.run(1)
    assert (reading.ratio, reading.spo2) == pytest.approx((600, 950), abs=6)


@pytest.mark.parametrize("resp", [8, 15, 24, 34])
def test_breathing_rate_is_found_and_goes_when_breathing_stops(resp):
    bench = Bench(resp=resp, pulse=90, settle=40)
    assert [r.resp for r in bench.run(10)] == pytest.approx([resp] * 10, abs=1)
    assert [r.resp for r in bench.run(60, resp=0)[20:]] == [None] * 40


def test_an_irregular_rhythm_is_flagged_and_a_regular_one_is_not():
    regular, irregular = Bench(settle=30).run(20), Bench(settle=30, irregular=0.2).run(20)
    assert all(r.irregular is False and 10 < r.rmssd < 35 and 5 < r.pvi < 25 for r in regular)
    assert all(r.irregular and r.rmssd > 150 and r.pvi is None for r in irregular)


@pytest.mark.parametrize("method", [Detector, Extrema])
class TestEitherMethod:
    def test_seconds_follow_a_fractional_rate_through_gaps(self, method):
        detector = method(62.5)
        seconds = len(feed(detector, [(1, 1)] * 1000)) + detector.gap(1249) + detector.gap(0)
        assert (seconds, detector.add(1, 1)) == (35, True)

    @pytest.mark.parametrize("rate", [0, -25, 9, 2001, math.nan, math.inf])
    def test_an_impossible_rate_is_refused(self, method, rate):
        with pytest.raises(ValueError, match="from 10 to 2000 Hz"):
            method(rate)

    def test_a_trace_gets_the_filtered_signal_and_each_beat(self, method):
        detector, stages = method(25), []
        detector.trace = lambda stage, red, ir: stages.append(stage)
        feed(detector, Finger(25, pulse=60).samples(500))
        assert stages.count("average") == pytest.approx(500, abs=2)
        assert stages.count("beat") == pytest.approx(20, abs=2)

    @settings(max_examples=40)
    @given(st.integers(), st.sampled_from([10, 24.9, 25, 61.3]), st.sampled_from([None, 1023, FULL_SCALE]))
    def test_no_input_breaks_it(self, method, seed, rate, full_scale):
        rng, detector = random.Random(seed), method(rate, full_scale=full_scale)
        for _ in range(8):
            levels = [rng.choice([-5, 0, 1, 30, 1023, 100_000, 2**32]) for _ in range(2)]
            finger = Finger(rate, seed, 90, rng.uniform(20, 400), rng.choice([0, 2, 90]), full_scale=2**33)
            finger.red_level, finger.ir_level = levels
            finger.noise, below = rng.choice([0, 8, 5000]), rng.choice([0, 0, 50])
            for r in feed(detector, [(a - below, b - below) for a, b in finger.samples(int(6 * rate))]):
                assert (r.spo2 is None) == (r.reason is not None)
                assert 0 <= (r.spo2 or 0) <= 1000 and 0 <= r.quality <= 100
            detector.gap(rng.choice([0, 1, 7, 10**7]))
