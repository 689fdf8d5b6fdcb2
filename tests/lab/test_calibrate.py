import json
import math
import random

import numpy as np
import pytest

from oxiward_core.errors import Invalid
from oxiward_lab.fitting import Session, calibrate
from oxiward_lab.ppg import Finger
from oxiward_lab.series import read_series
from tests.support.signals import analyzed, oxiward, save


def descent(t):
    """Steps down to the seventies and back, as in a desaturation study."""
    return 87 + 9 * math.cos(t / 45) + 2.5 * math.sin(t / 9)


def session(ratio_of, lag=0, noise=0.0, spo2=descent, seconds=600):
    rng = random.Random(lag)
    ratios = {t: ratio_of(spo2(t)) for t in range(seconds)}
    return Session("a.csv", ratios, {t + lag: spo2(t) + rng.gauss(0, noise) for t in range(seconds)})


def on_classic(spo2):
    return (110 - spo2) / 25


def bent(spo2):
    return math.sqrt((102 - spo2) / 20)


@pytest.mark.parametrize("lag", [-23, 0, 14])
def test_the_lag_is_found_either_way_and_the_line_recovered(lag):
    fit = calibrate([session(on_classic, lag, noise=0.5)], "line", 60)
    assert fit.sessions[0].lag == lag
    assert fit.curve.spec["coefficients"] == pytest.approx([110, -25], abs=0.3)
    assert (fit.bias, fit.rms) == pytest.approx((0, 0.5), abs=0.06)
    assert fit.warnings(60) == []


def test_a_quadratic_and_a_table_follow_a_bend_that_a_line_cannot():
    fits = {kind: calibrate([session(bent)], kind, 10) for kind in ("line", "quadratic", "table")}
    assert fits["quadratic"].curve.spec["coefficients"] == pytest.approx([102, 0, -20], abs=0.05)
    assert fits["table"].rms < 0.15 < 0.5 < fits["line"].rms


def test_a_table_never_reads_more_oxygen_at_a_higher_ratio():
    fit = calibrate([session(on_classic, noise=12)], "table", 0)
    assert np.all(np.diff([spo2 for _, spo2 in fit.curve.spec["points"]]) < 0)


def test_the_error_is_measured_on_data_that_the_fit_did_not_see():
    two_people = [session(on_classic), session(lambda spo2: on_classic(spo2 - 4))]
    assert calibrate(two_people, "line", 5).rms == pytest.approx(4, abs=0.1)  # the pooled fit's own is 2


def test_a_few_seconds_of_movement_count_in_the_error_and_do_not_flatten_the_curve():
    moved = session(on_classic, lag=7)
    moved.ratio.update(dict.fromkeys([*range(20, 28), *range(280, 288)], 2.0))
    fit = calibrate([moved], "line", 30)
    assert fit.sessions[0].lag == 7
    assert fit.curve.spec["coefficients"] == pytest.approx([110, -25], abs=0.1)
    assert fit.rms > 5


def test_a_reference_that_was_written_down_each_half_minute_is_used_but_for_its_outage():
    whole = session(on_classic, spo2=lambda t: 98 - t / 30, seconds=601)
    written = {t: whole.spo2[t] for t in range(0, 601, 30) if t != 300}
    fit = calibrate([whole._replace(spo2=written)], "line", 0)
    assert list(fit.sessions[0].t) == [*range(271), *range(330, 601)]
    assert fit.curve.spec["coefficients"] == pytest.approx([110, -25], abs=0.1)


def test_a_narrow_reference_is_warned_of():
    fit = calibrate([session(on_classic, spo2=lambda t: 96 + 2 * math.sin(t / 30))], "line", 10)
    assert fit.warnings(10)[0].startswith("Warning: the reference's range is too narrow: 94 to 98")


def test_a_curve_that_would_hide_a_fall_is_warned_of():
    fit = calibrate([session(lambda spo2: (100 - spo2) / 7)], "line", 10)
    assert "reads 93 at R = 1" in fit.warnings(10)[0]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (session(on_classic, spo2=lambda t: 97), "too narrow to fit"),
        (session(lambda spo2: 1 / on_classic(spo2)), "swapped"),
        (session(on_classic, seconds=40), "40 seconds with both"),
        (Session("a.csv", {}, {1: 97}), "0 seconds with both"),
        (Session("a.csv", {1: 0.5}, {}), "no reference SpO2"),
    ],
)
def test_data_that_gives_no_calibration_is_refused(bad, cause):
    with pytest.raises(Invalid, match=cause):
        calibrate([bad], "line", 10)


@pytest.mark.parametrize(
    "text",
    [
        "t,SpO2,Pulse\n0,97,70\n4,127,255\n8,95.5,72\n",
        "time (ms);SpO2 %;SpO2 status;HR\n0;97;0;70\n4000;0;8;0\n8000;95,5;0;72\n",
        "Time,SpO2,Pulse\n23:59:56,97,70\n00:00:00,--,--\n00:00:04,95.5,72\n",
        "Date,Time,SpO2,PR\n03/04/2025,10:00:00,97,70\n03/04/2025,10:00:08,95.5,72\n",
    ],
)
def test_a_reference_is_read_by_the_second_without_its_markers(tmp_path, text):
    (tmp_path / "reference.csv").write_text(text)
    series = read_series(tmp_path / "reference.csv")
    assert (series.spo2, series.pulse) == ({0: 97, 8: 95.5}, {0: 70, 8: 72})


def test_a_reference_with_two_oximeters_needs_one_named(tmp_path):
    path = tmp_path / "reference.csv"
    path.write_text("Time,SpO2 1,SpO2 2,Pulse 1,Pulse 2\n10:00:00,97,95,60,61\n10:00:01,97,94,60,61\n")
    with pytest.raises(Invalid, match="--column"):
        read_series(path)
    assert read_series(path, "SpO2 2").spo2 == {0: 95, 1: 94}


def test_the_command_writes_a_curve_that_analyze_then_reads_true(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finger, samples = Finger(rate=50, line=(112, -31)), []
    for t in range(300):
        finger.spo2 = descent(t)
        samples += finger.samples(50)
    save(tmp_path / "sensor.csv", samples, rate=50)
    rows = (f"{t + 20},{round(descent(t))}\n" for t in range(0, 300, 4))
    (tmp_path / "reference.csv").write_text("t,spo2\n" + "".join(rows))

    result = oxiward("calibrate", "sensor.csv", "--reference", "reference.csv")
    assert (result.exit_code, result.stderr) == (0, "")
    saved = json.loads((tmp_path / "calibration.json").read_text())
    assert f"RMS error {saved['fit']['rms_error']:.2f}" in result.stdout
    assert saved["fit"]["rms_error"] < 1
    assert 12 <= saved["fit"]["lags_s"][0] <= 20  # the detector's own averaging takes up the rest
    assert "Bland-Altman" in (tmp_path / "calibration.html").read_text()

    save(tmp_path / "later.csv", Finger(rate=50, line=(112, -31), spo2=82, seed=5).samples(1000), rate=50)
    assert analyzed("later.csv", "--calibration", "max30102")[-1]["spo2"] > 86
    assert analyzed("later.csv", "--calibration", "calibration.json")[-1]["spo2"] == pytest.approx(82, abs=1)


def test_a_recording_is_never_written_over(tmp_path):
    recording = save(tmp_path / "a.csv", Finger().samples(200), rate=100)
    before = recording.read_text()
    for command, option in (("calibrate", "--out"), ("lab", "--report")):
        assert "would be written over" in oxiward(command, recording, option, recording).stderr
    assert recording.read_text() == before
