import pytest

from oxiward_core.rules.news2 import score

# Both sides of every boundary, as value: points.
ROWS = {
    "resp": {8: 3, 9: 1, 11: 1, 12: 0, 20: 0, 21: 2, 24: 2, 25: 3},
    "spo2": {91: 3, 91.9: 3, 92: 2, 93: 2, 93.9: 2, 94: 1, 95: 1, 96: 0},
    "systolic": {90: 3, 91: 2, 100: 2, 101: 1, 110: 1, 111: 0, 219: 0, 220: 3},
    "pulse": {40: 3, 41: 1, 50: 1, 51: 0, 90: 0, 91: 1, 110: 1, 111: 2, 130: 2, 131: 3},
    "temperature": {35.0: 3, 35.1: 1, 36.0: 1, 36.1: 0, 38.0: 0, 38.1: 1, 39.0: 1, 39.1: 2},
    "consciousness": {"alert": 0, "confused": 3, "voice": 3, "pain": 3, "unresponsive": 3},
}
WELL = {"resp": 16, "spo2": 98, "systolic": 120, "pulse": 70, "temperature": 37, "consciousness": "alert"}


@pytest.mark.parametrize("row", ROWS)
def test_each_row_on_both_sides_of_every_boundary(row):
    assert {value: score(on_oxygen=False, **WELL | {row: value}).total for value in ROWS[row]} == ROWS[row]


@pytest.mark.parametrize(
    ("on_oxygen", "above_92"),
    [(False, {93: 0, 94: 0, 95: 0, 96: 0, 97: 0}), (True, {93: 1, 94: 1, 95: 2, 96: 2, 97: 3})],
)
def test_scale_2_on_both_sides_of_every_boundary(on_oxygen, above_92):
    expected = {83: 3, 84: 2, 85: 2, 86: 1, 87: 1, 88: 0, 92: 0} | above_92
    assert {
        spo2: score(on_oxygen=on_oxygen, scale_2=True, spo2=spo2).points["spo2"] for spo2 in expected
    } == expected


@pytest.mark.parametrize(
    ("changes", "total", "risk"),
    [
        ({}, 2, "low"),
        ({"resp": 22}, 4, "low"),
        ({"resp": 22, "pulse": 95}, 5, "urgent"),
        ({"resp": 22, "pulse": 115}, 6, "urgent"),
        ({"resp": 22, "pulse": 115, "spo2": 95}, 7, "emergency"),
        ({"on_oxygen": False, "resp": 25}, 3, "urgent"),
    ],
)
def test_risk_follows_the_total_or_any_single_3(changes, total, risk):
    found = score(**{"on_oxygen": True} | WELL | changes)
    assert (found.total, found.risk, found.missing) == (total, risk, [])


def test_a_partial_score_says_what_is_missing():
    found = score(on_oxygen=False, spo2=93, pulse=70)
    assert (found.total, found.missing) == (2, ["resp", "systolic", "consciousness", "temperature"])
