import random

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from oxiward_core.devices.calibration import Calibration, as_sent
from oxiward_edge.signal import calibration as firmware

coefficients = st.floats(-60, 60) | st.floats(-700, 700)
polynomials = st.lists(coefficients, min_size=2, max_size=3).map(
    lambda each: {"kind": "line" if len(each) == 2 else "quadratic", "coefficients": each}
)
points = st.tuples(st.floats(-1, 11) | st.floats(1, 1.003), st.floats(-10, 160))
tables = st.lists(points, min_size=2, max_size=4).map(
    lambda each: {
        "kind": "table",
        "points": list(zip(sorted(r for r, _ in each), sorted(s for _, s in each)[::-1], strict=True)),
    }
)


@settings(max_examples=150)
@given(polynomials | tables)
@example({"kind": "line", "coefficients": [600, -501]})
@example({"kind": "table", "points": [(1, 99), (1.0004, 80)]})
def test_a_device_takes_every_calibration_that_the_server_does(spec):
    try:
        accepted = Calibration(**spec)
    except ValidationError:
        assume(False)
    on_device = firmware.Calibration(accepted.model_dump(mode="json", exclude_none=True))
    assert on_device.spo2(0) >= on_device.spo2(firmware.MAX_RATIO)


@pytest.mark.parametrize(("noise", "most_lost"), [(0, 2), (0.5, 12)])
def test_a_long_table_is_sent_short_and_never_reads_higher(noise, most_lost):
    jitter = random.Random(0).uniform
    points = [
        [r / 32, round(103 - 7 * r / 32 - 9 * (r / 32) ** 2 + jitter(0, noise), 2)] for r in range(9, 73)
    ]
    whole = {"kind": "table", "points": points}
    sent = as_sent(whole)
    assert len(sent["points"]) == 12
    true, short = firmware.Calibration(whole), firmware.Calibration(sent)
    tenths_lost = [true.spo2(ratio) - short.spo2(ratio) for ratio in range(0, 3000, 7)]
    assert 0 <= min(tenths_lost) <= max(tenths_lost) <= most_lost
    assert as_sent(sent) == sent
