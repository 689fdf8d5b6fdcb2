import math

import pytest

from oxiward_edge.signal.calibration import CLASSIC, MAX30102, MAXIM, Calibration


def quadratic(*coefficients):
    return {"kind": "quadratic", "coefficients": list(coefficients)}


def table(*points):
    return {"kind": "table", "points": list(points)}


@pytest.mark.parametrize(
    ("spec", "ratio", "tenths"),
    [
        (MAXIM, 600, 925),
        (MAXIM, 1200, 734),
        (MAX30102, 600, 938),
        (CLASSIC, 600, 950),
        (CLASSIC, 100, 1000),
        ({"kind": "line", "coefficients": [110, -50]}, 3000, 0),
        (quadratic(94.845, 30.354, -45.06), 800, 903),
        (table([0.4, 100], [1, 85], [2, 55]), 700, 925),
        (table([0.4, 100], [1, 85], [2, 55]), 1500, 700),
        (table([0.5, 97], [1, 87]), 1500, 770),
    ],
)
def test_r_gives_spo2(spec, ratio, tenths):
    assert Calibration(spec).spo2(ratio) == tenths


@pytest.mark.parametrize("spec", [quadratic(94.845, 30.354, -45.06), quadratic(120, -60, 20)])
def test_a_higher_r_never_reads_as_more_oxygen(spec):
    values = [Calibration(spec).spo2(ratio) for ratio in range(0, 6000, 50)]
    assert values == sorted(values, reverse=True)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ([104, -17], "an object"),
        ({"kind": "cubic"}, "line, quadratic or table"),
        ({"kind": "line"}, "2 coefficients"),
        (quadratic(104, -17), "3 coefficients"),
        (quadratic(104, "-17", 0), "must be a number"),
        (quadratic(104, math.nan, 0), "must be a number"),
        (quadratic(104, -17, True), "must be a number"),
        ({"kind": "line", "coefficients": [-17, 104]}, "must fall"),
        (quadratic(80, 10, 1), "must fall"),
        (table([0.5, 97]), "2 to 64 points"),
        (table(*([n / 100, 100 - n] for n in range(65))), "2 to 64 points"),
        (table([0.5, 97], 1), r"\[R, SpO2\]"),
        (table([1, 87], [0.5, 97]), "R must rise"),
        (table([0.5, 87], [1, 97]), "must fall"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(spec, cause):
    with pytest.raises(ValueError, match=cause):
        Calibration(spec)
