import json

import pytest

from oxiward_core.errors import Invalid
from oxiward_core.readings import frames
from tests.support.clock import START as NOW


def decode(**fields):
    return frames.decode(json.dumps({"v": 1, **fields}).encode(), NOW)


def test_a_bare_number_is_a_list_of_one_and_a_vital_may_be_absent():
    frame = decode(t=NOW - 5, spo2=97, pi=2.1, unknown={"a": 1})
    assert (frame.times, frame.spo2, frame.pulse, frame.extras) == ([NOW - 5], [97], [None], {"pi": [2.1]})
    assert decode(pulse=[70, 71]).spo2 == [None, None]
    assert decode(spo2=None, pulse=None).spo2 == [None]


@pytest.mark.parametrize(
    ("dt", "offsets"), [(None, [0, 1000, 2000]), (4000, [0, 4000, 8000]), (333.4, [0, 333, 667])]
)
def test_readings_are_dt_apart(dt, offsets):
    assert [time - NOW for time in decode(t=NOW, dt=dt, spo2=[97] * 3).times] == offsets


@pytest.mark.parametrize("t", [0, -1, NOW // 1000, frames.EARLIEST - 1, NOW + 120_001, 1e300])
def test_a_wrong_clock_places_the_frame_to_end_at_its_arrival(t):
    frame = decode(t=t, spo2=[97, 97])
    assert (frame.times, frame.placed, frame.clock_wrong) == ([NOW - 1000, NOW], True, True)


def test_a_frame_with_no_time_is_placed_but_blames_no_clock():
    frame = decode(spo2=97)
    assert (frame.times, frame.placed, frame.clock_wrong) == ([NOW], True, False)


def test_the_limits_of_a_good_time_are_included():
    assert not decode(t=frames.EARLIEST, spo2=97).placed
    assert not decode(t=NOW + 120_000, spo2=97).placed


def test_a_frame_that_runs_far_into_the_future_is_placed_too():
    assert decode(t=NOW, dt=60_000, spo2=[97] * 10).times[-1] == NOW


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "truncated"),
        (b"\xff\xfe", "malformed"),
        (b"[1]", "Expected `object`"),
        (b'{"spo2": 97}', "missing required field `v`"),
        (b'{"v": 2, "spo2": 97}', "$.v"),
        (b'{"v": 1}', "neither"),
        (b'{"v": 1, "spo2": "97"}', "$.spo2"),
        (b'{"v": 1, "spo2": [true]}', "$.spo2[0]"),
        (b'{"v": 1, "spo2": [NaN]}', "malformed"),
        (b'{"v": 1, "spo2": 1e999}', "out of range"),
        (b'{"v": 1, "spo2": []}', "length >= 1"),
        (b'{"v": 1, "spo2": [97], "dt": 0}', "$.dt"),
        (b'{"v": 1, "spo2": [97, 97], "pulse": [70]}', "2 values and `pulse` has 1"),
        (json.dumps({"v": 1, "spo2": [97] * 601}).encode(), "length <= 600"),
        (b'{"v": 1, "spo2": 97, "x": "' + b"x" * 65_536 + b'"}', "limit is 65,536"),
        (b'{"v": 1, "x": ' + b"[" * 30_000, "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_frame_names_its_cause(payload, cause):
    with pytest.raises(Invalid) as refused:
        frames.decode(payload, NOW)
    assert cause in str(refused.value)


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ({"pi": [1]}, "`pi`"),
        ({"battery": "low"}, "$.battery"),
        ({"reason": ["<b>", None]}, "$.reason"),
        ({"wave": {"rate": 1, "red": [1] * 40, "ir": [1] * 40}}, "longer than 30 s"),
    ],
)
def test_a_bad_optional_field_does_not_cost_the_spo2(extra, named):
    frame = decode(spo2=[80, 80], **extra)
    assert frame.spo2 == [80, 80]
    assert named in frame.fault
