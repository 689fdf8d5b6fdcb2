import json
import pickle
import random
import re

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from oxiward_lab.activity import model as models
from oxiward_lab.activity.features import Labelled, features, read_labelled
from tests.support.needs import recordings
from tests.support.signals import oxiward


@pytest.fixture
def minutes(tmp_path, monkeypatch):
    """Six simulated people, who sit and move by turns of 15 minutes."""
    monkeypatch.chdir(tmp_path)
    rng = random.Random(0)
    rows = [
        f"{person},{minute},{55 + 5 * person + 30 * moving + rng.gauss(0, 3):.1f},{1 - moving}\n"
        for person in range(6)
        for minute, moving in enumerate(([0] * 15 + [1] * 15) * 2)
    ]
    path = tmp_path / "minutes.csv"
    path.write_text("subject,minute,pulse,sedentary\n" + "".join(rows))
    return path


def test_both_classifiers_beat_the_simple_features_on_real_people():
    text = oxiward("activity", "score", recordings() / "activity" / "minutes.csv").stdout
    always_active, knn, svm = map(float, re.findall(r"([\d.]+)% right", text))
    assert always_active == pytest.approx(63.4, abs=3)
    assert min(knn, svm) > 68.3


def test_the_confusion_matrix_has_the_truth_in_its_rows():
    truth, guessed = np.array([1, 1, 1, 0, 0, 0, 0], bool), np.array([1, 0, 0, 0, 0, 0, 0], bool)
    lines = [line.split() for line in models.score_text("SVM", truth, guessed).splitlines()]
    assert (lines[0][1], lines[2][1:], lines[3][1:]) == (
        "71.4%",
        ["sedentary", "1", "2"],
        ["active", "0", "4"],
    )


def test_nobody_is_scored_by_a_model_that_saw_them():
    subjects = np.repeat(np.arange(10), 50)  # the label is the person's, so only memory could get it right
    rows = np.random.default_rng(0).normal(0, 0.01, (500, 8)) + subjects[:, None]
    data = Labelled(rows, subjects % 2 == 0, subjects)
    assert np.mean(models.cross_validate("knn", data) == data.sedentary) < 0.5


def test_features_know_nothing_of_the_clock_or_of_minutes_past_a_break():
    morning = {minute: 60.0 + minute % 7 for minute in range(40)}
    assert np.array_equal(features(morning), features({minute + 500: p for minute, p in morning.items()}))
    with_a_later_run = features(morning | {100: 150.0})
    assert np.array_equal(with_a_later_run[:40, 1:], features(morning)[:, 1:])


@pytest.mark.parametrize(("kind", "classifier"), [("svm", SVC()), ("knn", KNeighborsClassifier(35))])
def test_a_saved_model_is_plain_numbers_and_labels_as_scikit_learn_does(minutes, kind, classifier):
    assert oxiward("activity", "train", minutes, "--kind", kind).exit_code == 0
    saved = minutes.with_name("activity.json")
    assert json.loads(saved.read_text())["kind"] == kind
    data, unseen = read_labelled(minutes), np.random.default_rng(1).normal(1, 1.5, (600, 8))
    expected = make_pipeline(StandardScaler(), classifier).fit(data.rows, data.sedentary).predict(unseen)
    assert 0.1 < expected.mean() < 0.9
    assert np.array_equal(models.load(saved).sedentary(unseen), expected)


def test_a_day_is_labelled_and_minutes_with_no_pulse_are_not_counted_as_rest(minutes):
    oxiward("activity", "train", minutes)
    rng = random.Random(2)
    pulses = dict.fromkeys([*range(40), *range(90, 120)], 64) | dict.fromkeys(range(40, 60), 97)
    rows = (
        f"2025-03-05T{9 + minute // 60:02}:{minute % 60:02}:{second:02}Z,{round(pulse + rng.gauss(0, 3))}\n"
        for minute, pulse in sorted(pulses.items())
        for second in (0, 20, 40)
    )
    minutes.with_name("day.csv").write_text("time,pulse\n" + "".join(rows))

    text = oxiward("activity", "label", "day.csv", "--timezone", "Europe/Paris").stdout
    assert re.findall(r"(\d\d:\d\d) to \d\d:\d\d  (\w+)", text) == [
        ("10:00", "sedentary"),
        ("10:40", "active"),
        ("11:00", "not"),
        ("11:30", "sedentary"),
    ]
    assert "Sedentary for 1 h 10 min: 78% of the measured time, and 40 min at the longest" in text
    assert "Measured for 1 h 30 min of 2 h 00 min" in text
    assert oxiward("activity", "label", "day.csv", "--format", "csv").stdout.splitlines()[61] == (
        "60,10:00,,not measured"
    )


def test_training_data_may_spell_its_labels_as_pandas_does_and_lack_a_pulse(minutes):
    minutes.write_text("subject,minute,pulse,sedentary\na,0,70,1.0\na,1,NaN,1.0\na,2,90,0.0\na,3,60,True\n")
    assert list(read_labelled(minutes).sedentary) == [True, False, True]


def test_a_pickle_is_refused_as_a_model(minutes):
    minutes.with_name("model.pkl").write_bytes(pickle.dumps({"kind": "svm"}))
    result = oxiward("activity", "score", minutes, "--model", "model.pkl")
    assert result.exit_code == 1
    assert "model.pkl is not a model" in result.stderr


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,0,70,1\n1,1,90,0\n", "two subjects"),
        ("1,0,70,1\n2,0,90,1\n", "both sedentary and active"),
        ("1,0,70,1\n1,0,90,0\n", "Line 3: subject '1' has minute 0 twice"),
        ("1,0,70,1\n1,1,fast,0\n", "Line 3: 'fast' is not a pulse"),
        ("1,0,70,maybe\n", "must be 1 or 0"),
    ],
)
def test_bad_training_data_is_refused_with_its_cause(minutes, rows, cause):
    minutes.write_text("subject,minute,pulse,sedentary\n" + rows)
    result = oxiward("activity", "score", minutes)
    assert result.exit_code == 1
    assert cause in result.stderr
