import numpy as np
import pytest
from scipy import signal

from oxiward_lab.curves import load_calibration
from oxiward_lab.methods import autocorr, bandpass, dsp, fft, logratio
from oxiward_lab.methods.catalogue import BUILT_IN, PAPERS, find_method
from oxiward_lab.methods.windowed import newest_window
from oxiward_lab.ppg import Finger, no_pulse
from oxiward_lab.recordings import Gap
from tests.support.signals import analyzed, oxiward, save

LINE = (104, -17)  # the curve that these tests read with, and that `dst` sweeps


def run(name, rate, items):
    return list(find_method(name).start(rate, load_calibration("max30102")).feed(items))


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize(
    ("rate", "ratio", "pulse"), [(25, 0.45, 72), (62.5, 0.9, 110), (100, 1.5, 52), (400, 0.62, 135)]
)
def test_each_method_recovers_a_known_ratio_and_pulse_at_any_rate(name, rate, ratio, pulse):
    finger = Finger(rate=rate, spo2=104 - 17 * ratio, pulse=pulse, notch=0.15, line=LINE)
    for second in run(name, rate, finger.samples(round(rate * 20)))[15:]:
        assert second.ratio == pytest.approx(ratio, rel=0.03)
        assert second.pulse == pytest.approx(pulse, abs=3)


@pytest.mark.parametrize("spo2", [97, 78])  # movement reads as 87, so one case lies on each side of it
@pytest.mark.parametrize(("motion", "share"), [(1, 0.6), (2, 0.8)])
def test_under_strong_motion_dst_is_nearer_the_truth_than_bandpass(spo2, motion, share):
    samples = Finger(rate=50, spo2=spo2, pi=2, motion=motion, seed=3, line=LINE).samples(50 * 90)
    errors = {
        name: [abs(second.spo2 - spo2) for second in run(name, 50, samples) if second.spo2]
        for name in ("dst", "bandpass")
    }
    assert len(errors["dst"]) >= len(errors["bandpass"]) > 60
    assert np.mean(errors["dst"]) < share * np.mean(errors["bandpass"])


def test_the_sweep_tries_every_saturation_and_peaks_at_the_true_one():
    dst = find_method("dst").code
    window = newest_window(dst, np.array(Finger(spo2=91, line=LINE).samples(1300), float).T, 100)
    dst(window)
    sweep = next(stage for stage in window.stages if stage.name == "Saturation sweep")
    assert list(sweep.x) == list(range(1, 101))
    assert sweep.x[sweep.traces["power"].argmax()] == 91


def decibels(response):
    return 20 * np.log10(np.abs(response[1]))


def test_the_fft_band_is_first_order_from_a_tenth_to_one_and_a_half_hertz():
    assert (fft.RATE, fft.POINTS) == (32, 256)
    far_below, below, low, high, above = decibels(signal.freqz(*fft.BAND, [0.001, 0.01, 0.1, 1.5, 3], fs=32))
    assert (low, high) == pytest.approx((-3, -3), abs=0.1)
    assert below - far_below == pytest.approx(20, abs=0.1)
    assert above == pytest.approx(-7, abs=0.3)


def test_the_autocorr_low_pass_is_fourth_order_at_25_hertz():
    assert (autocorr.RATE, autocorr.POINTS, len(autocorr.LOW_PASS[1]) - 1) == (250, 1024, 4)
    passed, corner, mains = decibels(signal.freqz(*autocorr.LOW_PASS, [15, 25, 50], fs=250))
    assert (passed, corner) == pytest.approx((0, -3), abs=0.1)
    assert mains < -24


def test_the_bandpass_filters_have_the_papers_orders_and_corners():
    assert (bandpass.RATE, len(bandpass.LOW_PASS) - 1) == (250, 58)
    assert np.allclose(bandpass.LOW_PASS, bandpass.LOW_PASS[::-1])  # linear phase
    passed, corner, mains = decibels(signal.freqz(bandpass.LOW_PASS, 1, [15, 25, 50], fs=250))
    assert (passed, corner) == pytest.approx((0, -6), abs=0.1)
    assert mains < -50
    slow, corner, pulse = decibels(signal.sosfreqz(bandpass.HIGH_PASS, [0.03, 0.3, 0.67], fs=250))
    assert (slow, corner, pulse) == pytest.approx((-5 * 20, -3, 0), abs=0.1)


@pytest.mark.parametrize("one_pole", [logratio.low_pass, logratio.high_pass])
def test_the_one_pole_filters_halve_the_power_at_the_papers_one_kilohertz(one_pole):
    tone = np.sin(2 * np.pi * 1000 * np.arange(5000) / 100_000)
    assert one_pole(tone, 1000, 100_000)[1000:].std() / tone.std() == pytest.approx(0.5**0.5, abs=0.015)


def test_an_autocorrelation_peak_must_pass_a_tenth_and_come_back_under_zero():
    lags = np.array([1, 0.5, -0.2, 0.09, -0.1, 0.4, 0.05, 0.6, -0.1, 0.3, -0.1, 0.2])
    assert autocorr.peaks_with_hysteresis(lags) == [0, 7, 9]


def test_an_interval_far_from_the_mean_is_left_out_of_the_period():
    assert autocorr.period([0, 200, 400, 450, 650]) == 200


def test_autocorr_subtracts_an_ambient_column(tmp_path):
    samples = Finger(spo2=104 - 17 * 0.6, red_level=30_000, line=LINE).samples(1000)
    lit = tmp_path / "lit.csv"
    lit.write_text(
        "red,ir,ambient\n" + "".join(f"{red + 40_000},{ir + 40_000},40000\n" for red, ir in samples)
    )
    assert analyzed(lit, "--rate", 100, "--method", "autocorr")[-1]["ratio"] == pytest.approx(0.6, abs=0.02)
    assert analyzed(lit, "--rate", 100, "--method", "rms")[-1]["ratio"] < 0.45


def test_slowing_a_signal_down_does_not_fold_hum_into_the_pulse_band():
    hum = np.sin(2 * np.pi * 63 * np.arange(4000) / 400)  # sampled at 32 Hz, it would be 60 a minute
    assert dsp.resample(hum, 400, 32, 256).std() < 0.03


@pytest.mark.parametrize("name", PAPERS)
def test_no_method_finds_a_value_in_darkness_or_sensor_noise(name):
    signals = [no_pulse(kind, 50, 30) for kind in ("open_air", "table", "saturation")]
    for samples in (*signals, [(0, 0)] * 750, [(5000, 7000)] * 750):
        assert {(second.spo2, second.pulse) for second in run(name, 50, samples)} == {(None, None)}


def test_a_few_lost_samples_are_bridged_and_many_start_the_window_again():
    samples = Finger().samples(3000)
    assert run("fft", 100, [*samples[:1050], Gap(3), *samples[1053:]])[10].pulse == pytest.approx(72, abs=2)
    reasons = [second.reason for second in run("fft", 100, [*samples[:1000], Gap(50), *samples[1050:]])]
    assert reasons[9:19] == [None, *["settling"] * 8, None]


MINE = """
from oxiward_lab.methods import Estimate, method

@method(rate=50, seconds=4)
def spread(window):
    return Estimate((window.red.std() / window.red.mean()) / (window.ir.std() / window.ir.mean()))

def broken(window):
    return 1 / 0
"""


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return save(tmp_path / "a.csv", Finger(spo2=90, pulse=80).samples(1000), rate=100)


def test_a_users_file_adds_a_method_which_takes_the_spectrums_pulse(recording, tmp_path):
    last = analyzed(recording, "--method", tmp_path / "mine.py")[-1]
    assert last["spo2"] == pytest.approx(90, abs=0.5)
    assert last["pulse"] == analyzed(recording, "--method", "fft")[-1]["pulse"]


def test_a_package_adds_a_method_through_an_entry_point(recording, tmp_path, monkeypatch):
    installed = tmp_path / "mine-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[oxiward.methods]\nspread = mine:spread\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert analyzed(recording, "--method", "spread")[-1]["spo2"] == pytest.approx(90, abs=0.5)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mine.py:broken", "broken failed: ZeroDivisionError"),
        ("mine.py:absent", "no function called absent"),
        ("other.py", "no file"),
    ],
)
def test_a_users_broken_method_is_named(recording, tmp_path, name, cause):
    result = oxiward("analyze", recording, "--method", tmp_path / name)
    assert result.exit_code == 1
    assert cause in result.stderr
