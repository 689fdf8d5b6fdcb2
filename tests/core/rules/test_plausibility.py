import pytest

from oxiward_core.base.reading import STATUSES
from oxiward_core.rules.plausibility import Plausibility

MARKS = {"warming_up": "w", "outlier": "o", "out_of_range": "r", "missing": "m"}


def verdicts(values, seconds=None, vital=0):
    times = [round(1000 * second) for second in seconds or range(len(values))]
    judged = Plausibility().judge(times, values, values)[vital]
    return " ".join(
        MARKS.get(STATUSES[status]) or f"{round(value, 1):g}"
        for status, value in zip(judged.statuses, judged.values, strict=True)
    )


@pytest.mark.parametrize(
    ("raw", "expected"),
    [
        ([97, 97, 97, 60, 97], "w w 97 o 97"),
        ([97, 97, 97, 80, 80, 80, 80], "w w 97 o o 80 80"),
        ([97, 97, 97, 82], "w w 97 o"),
        ([97, 97, 97, 83], "w w 97 92.3"),
        ([97, 97, -999, 101, 96], "w w r r 96.7"),
        ([97, None, 97, 0, 127, 255, 97], "w m w r r r 97"),
        ([40, 39.9, 40, 40], "w r w 40"),
        ([97.1, 97.1, 82.1], "w w o"),
        ([90, 96, 98, 97], "w w 94.7 97"),
    ],
)
def test_spo2_verdicts(raw, expected):
    assert verdicts(raw) == expected


def test_pulse_has_its_own_range():
    assert verdicts([240, 241, 240, 39, 240], vital=1) == "w r w r 240"


def test_values_older_than_15_s_vouch_but_leave_the_mean():
    assert verdicts([98, 98, 92], [0, 1, 16]) == "w w 95"
    assert verdicts([98, 98, 92], [0, 1, 16.001]) == "w w 92"


def test_values_older_than_15_minutes_are_forgotten():
    assert verdicts([97, 97, 97], [0, 1, 900]) == "w w 97"
    assert verdicts([97, 97, 97], [0, 1, 900.001]) == "w w w"


def test_binary_noise_does_not_put_a_mean_under_a_limit():
    for raw in ([93.9, 94, 94.1], [94.3, 93.8, 93.9], [93.7, 94.1, 94.2]):
        assert Plausibility().judge([0, 1000, 2000], raw, raw)[0].values[2] == 94
