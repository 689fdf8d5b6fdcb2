import pytest

from oxiward_core.statistics.tally import Samples, dips
from tests.support.clock import START


def count(values, depth=3, step=1000):
    samples = [(START + step * i, value, step) for i, value in enumerate(values) if value is not None]
    return len(list(dips(Samples(*zip(*samples, strict=True)), depth)))


@pytest.mark.parametrize(
    ("values", "threes", "fours"),
    [
        pytest.param([96.1] * 60 + [93.1] * 10 + [96.1] * 60, 1, 0, id="exactly 3 points for 10 s"),
        pytest.param([96] * 60 + [93.1] * 60 + [96] * 60, 0, 0, id="not quite 3 points"),
        pytest.param([96] * 60 + [90] * 9 + [96] * 60, 0, 0, id="not quite 10 s"),
        pytest.param(([96] * 20 + [92] * 20) * 10, 10, 10, id="one after another"),
        pytest.param([97] * 60 + [90] * 900, 1, 1, id="a fall that stays is one"),
        pytest.param([97] * 60 + ([94] * 15 + [94.5] * 5) * 4, 1, 0, id="hovering at the mark is one"),
        pytest.param([97 - i / 100 for i in range(1000)], 0, 0, id="a slow drift is none"),
        pytest.param([97] * 60 + [None] * 40 + [92] * 60, 0, 0, id="nothing is compared across a gap"),
    ],
)
def test_what_counts_as_a_desaturation(values, threes, fours):
    assert (count(values, 3), count(values, 4)) == (threes, fours)


def test_readings_too_far_apart_show_no_dips():
    values = ([96] * 8 + [91] * 4) * 3
    assert (count(values, step=4000), count(values, step=30_000)) == (3, 0)
