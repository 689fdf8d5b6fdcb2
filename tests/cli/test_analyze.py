import csv
import gzip
import io
import json
import subprocess
import sys

import pytest

from oxiward_lab.methods.catalogue import BUILT_IN
from oxiward_lab.output import Progress
from oxiward_lab.ppg import Finger
from tests.support.signals import analyzed, oxiward, save

SAMPLES = Finger(rate=50, spo2=92.5, pulse=66).samples(50 * 25 + 20)  # R is 0.6


@pytest.fixture
def recording(tmp_path):
    return save(tmp_path / "a.csv", SAMPLES, rate=50)


def test_jsonl_has_a_line_for_each_whole_second(recording):
    lines = analyzed(recording)
    assert [line["t"] for line in lines] == list(range(1, 26))
    assert " ".join(lines[0]) == "file t spo2 pulse ratio pi quality resp pvi rmssd irregular reason"
    assert (lines[0]["spo2"], lines[0]["pulse"], lines[0]["reason"]) == (None, None, "settling")
    last = lines[-1]
    assert (last["file"], last["reason"]) == (str(recording), None)
    assert last["spo2"] == pytest.approx(92.5, abs=0.5)
    assert last["pulse"] == pytest.approx(66, abs=2)
    assert last["pi"] == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize("method", BUILT_IN)
def test_a_second_depends_on_no_later_sample(recording, method):
    whole = analyzed(recording, "--method", method)
    save(recording, SAMPLES[: 50 * 18], rate=50)
    assert analyzed(recording, "--method", method) == whole[:18]
    assert whole[17]["spo2"] is not None


@pytest.mark.parametrize("method", ["edge", "fft"])
def test_seconds_inside_a_gap_have_no_value(recording, method):
    rows = recording.read_text().splitlines(keepends=True)
    recording.write_text("".join(rows[: 1 + 50 * 15] + rows[1 + 50 * 20 :]))
    lines = analyzed(recording, "--method", method)
    assert len(lines) == 25
    assert lines[14]["spo2"] is not None
    assert [(line["spo2"], line["pulse"], line["reason"]) for line in lines[15:20]] == [
        (None, None, "gap")
    ] * 5


def test_each_of_several_files_starts_afresh(recording, tmp_path):
    packed = tmp_path / "b.csv.gz"
    packed.write_bytes(gzip.compress("".join(f"{red},{ir}\n" for red, ir in SAMPLES).encode()))
    lines = analyzed(recording, packed, "--rate", 50)
    assert [{**line, "file": str(packed)} for line in lines[:25]] == lines[25:]


def test_a_bad_file_is_named_and_the_others_are_still_read(recording, tmp_path):
    result = oxiward("analyze", tmp_path / "lost.csv", recording, "--format", "jsonl")
    assert result.exit_code == 1
    assert "lost.csv" in result.stderr
    assert len(result.stdout.splitlines()) == 25


def test_csv_has_one_header_and_no_formula(recording, monkeypatch):
    monkeypatch.chdir(recording.parent)
    save(recording.with_name("=1+1.csv"), SAMPLES, rate=50)
    rows = list(
        csv.DictReader(io.StringIO(oxiward("analyze", "a.csv", "=1+1.csv", "--format", "csv").stdout))
    )
    assert [row["file"] for row in rows] == ["a.csv"] * 25 + ["'=1+1.csv"] * 25
    assert rows[0]["spo2"] == ""
    assert float(rows[-1]["spo2"]) == analyzed("a.csv")[-1]["spo2"]


def test_the_table_ends_with_how_much_was_measured(recording):
    measured = [line["spo2"] for line in analyzed(recording) if line["spo2"]]
    summary = oxiward("analyze", recording).stdout.strip().splitlines()[-1]
    assert summary.startswith(f"SpO2 in {len(measured)} of 25 s")
    assert f"lowest {min(measured)}%" in summary


@pytest.mark.parametrize("method", ["edge", "rms"])
def test_the_calibration_moves_spo2_and_not_the_ratio(recording, tmp_path, method):
    table = tmp_path / "table.json"
    table.write_text(json.dumps({"kind": "table", "points": [[0.4, 100], [0.8, 80]]}), encoding="utf-16")
    for name, expected in (("maxim", 92.5), ("max30102", 93.8), ("classic", 95), (table, 90)):
        last = analyzed(recording, "--method", method, "--calibration", name)[-1]
        assert last["ratio"] == pytest.approx(0.6, abs=0.02)
        assert last["spo2"] == pytest.approx(expected, abs=0.7)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--rate"),
        (["--rate", 6], "from 10 to 2000 Hz"),
        (["--rate", "nan"], "Hz"),
        (["--rate", 2000], "less than one second"),
        (["--method", "wavelet"], "No method is called wavelet. Choose from edge, extrema, fft"),
        (["--calibration", "nellcor"], "not maxim, max30102, classic or a readable file"),
        (["--calibration", "a.csv"], "not JSON"),
        (["--calibration", "rising.json"], "must fall as R rises"),
    ],
)
def test_bad_input_ends_with_its_cause(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "a.csv", SAMPLES)
    (tmp_path / "rising.json").write_text('{"kind": "line", "coefficients": [-17, 104]}')
    result = oxiward("analyze", "a.csv", *arguments)
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr


def test_swapped_channels_are_warned_of_and_put_right_by_flags_alone(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "".join(f"{n / 50},{ir},{red}\n" for n, (red, ir) in enumerate(SAMPLES))
    )
    result = oxiward("analyze", path)
    assert "column 2 was taken for red and column 3 for IR" in result.stderr
    assert "R is near 1.7. Either SpO2 was very low, or red and IR are swapped" in result.stderr
    assert analyzed(path, "--red", 3, "--ir", 2)[-1]["ratio"] == pytest.approx(0.6, abs=0.02)
    assert oxiward("analyze", path, "--red", 3, "--ir", 2).stderr == ""


def test_a_recording_in_which_no_second_gave_a_value_is_warned_of(tmp_path):
    result = oxiward("analyze", save(tmp_path / "a.csv", [(90, 110)] * 500, rate=50))
    assert "Warning: no second gave a value (mostly: " in result.stderr


def test_a_long_file_shows_progress_on_standard_error_alone(recording, monkeypatch):
    assert oxiward("analyze", recording).stderr == ""
    monkeypatch.setattr("oxiward_lab.output.FIRST_PROGRESS_S", 0)
    result = oxiward("analyze", recording, "--format", "jsonl")
    assert result.stderr.startswith(f"{recording}: ")
    assert len([json.loads(line) for line in result.stdout.splitlines()]) == 25


def test_progress_in_a_log_is_a_line_every_ten_seconds():
    log, now = io.StringIO(), 0
    progress = Progress(log, "night.csv", in_place=False, clock=lambda: now)
    for now in range(25):
        progress.update(now / 25)
    assert log.getvalue() == "night.csv: 8%\nnight.csv: 48%\nnight.csv: 88%\n"


def without_the_extra(*arguments):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['numpy', 'scipy', 'sklearn', 'serial']));"
        "from oxiward.main import app; app()"
    )
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True
    )


@pytest.mark.parametrize("method", ["edge", "extrema"])
def test_the_firmware_methods_need_no_lab_extra(recording, method):
    result = without_the_extra("analyze", recording, "--method", method, "--format", "jsonl")
    assert [json.loads(line) for line in result.stdout.splitlines()] == analyzed(
        recording, "--method", method
    )


@pytest.mark.parametrize(
    "command",
    ["analyze --method dst", "lab", "calibrate", "activity score", "activity train", "activity label"],
)
def test_what_needs_the_lab_extra_says_how_to_get_it(recording, command):
    result = without_the_extra(*command.split(), recording)
    assert result.returncode == 1
    assert result.stderr.endswith('In a clone of Oxiward, run: pip install ".[lab]"\n')
