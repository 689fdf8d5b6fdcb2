import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oxiward_core.errors import Invalid
from oxiward_core.frames import decoding
from tests.support.clock import START as NOW


def decode(**fields):
    return decoding.decode(json.dumps({"v": 1, **fields}).encode())


def test_a_bare_number_is_a_list_of_one_and_a_vital_may_be_absent():
    frame = decode(t=NOW - 5, spo2=97, pi=2.1, unknown={"a": 1})
    assert (frame.t, frame.spo2, frame.pulse, frame.extras) == (NOW - 5, [97], [None], {"pi": [2.1]})
    assert (decode(pulse=[70, 71]).spo2, frame.fault) == ([None, None], "")
    assert decode(spo2=None, pulse=None).spo2 == [None]


@pytest.mark.parametrize(
    ("dt", "offsets"), [(None, [0, 1000, 2000]), (4000, [0, 4000, 8000]), (333.4, [0, 333, 667])]
)
def test_readings_are_dt_apart(dt, offsets):
    assert decode(t=NOW, dt=dt, spo2=[97] * 3).times_from(0) == offsets


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "truncated"),
        (b"\xff\xfe", "malformed"),
        (b"[1]", "Expected `object`"),
        (b'[{"v": 1, "spo2": 97}]', "Expected `object`"),
        (b'{"v": 1}', "neither"),
        (b'{"v": 1, "spo2": []}', "length >= 1"),
        (b'{"v": 1, "spo2": {"now": 97}}', "$.spo2"),
        (b'{"v": 1, "spo2": 9', "truncated"),
        (b'{"v": 1, "spo2": [97, 9', "truncated"),
        (b'{"v": 1, "spo2": 97, "x": "' + b"x" * 65_536 + b'"}', "limit is 65,536"),
        (b'{"v": 1, "x": ' + b"[" * 30_000, "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_frame_names_its_cause(payload, cause):
    with pytest.raises(Invalid) as refused:
        decoding.decode(payload)
    assert cause in str(refused.value)


@pytest.mark.parametrize(
    ("other", "named"),
    [
        (b'"pi": [1]', "`pi`"),
        (b'"pi": [2, NaN]', "`pi`"),
        (b'"pi": [nan, -inf]', "`pi`"),
        (b'"pi": [2, 1e999]', "`pi`"),
        (b'"battery": "low"', "`battery`"),
        (b'"battery": 101', "`battery`"),
        (b'"reason": ["<b>", null]', "`reason`"),
        (b'"reason": ["\xff", "\\ud800"]', "`reason`"),
        (b'"wave": {"t": 5, "rate": 0, "red": [1], "ir": [1]}', "`wave`"),
        (b'"t": "yesterday"', "`t`"),
        (b'"t": 2026-12-20T10:00:00', "malformed"),
        (b'"dt": 0', "`dt`"),
        (b'"pulse": [70]', "2 values and `pulse` has 1"),
        (b'"pulse": []', "`pulse`"),
        (b'"pulse": {"bpm": 70}', "`pulse`"),
        (b'"pulse": ["--", ovf]', "`pulse`"),
        (b'"pulse": [70, 70,]', "malformed"),
        (b'"name": "O"Brien"', "malformed"),
        (b'"x": ' + b"[" * 30_000, "recursion"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[:30].decode(errors="replace"),
)
@pytest.mark.parametrize("layout", [b'{"v": 1, "spo2": [80, 81], %s}', b'{"v": 1, %s, "spo2": [80, 81]}'])
def test_a_fault_in_another_field_does_not_cost_the_spo2(layout, other, named):
    frame = decoding.decode(layout % other)
    assert frame.spo2 == [80, 81]
    assert named in frame.fault


@pytest.mark.parametrize(
    ("payload", "spo2", "pulse"),
    [
        (b'{"v": 1, "spo2": "80", "pulse": " 71.5"}', [80], [71.5]),
        (b'{"v": "1", "spo2": ["80", NaN, "low", true, 81]}', [80, None, None, None, 81], [None] * 5),
        (b'{"spo2": 80}', [80], [None]),
        (b'{"v": 1, "spo2": "error", "pulse": 140}', [None], [140]),
        (b'{"v": 1, "spo2": [80], "pulse": [70, 30]}', [80, None], [70, 30]),
        (b'{"v": 1, "spo2": [080, +81, 82.]}', [80, 81, 82], [None] * 3),
        (b'\xef\xbb\xbf{"v": 1, "spo2": 80}\x00', [80], [None]),
        (b"{'v': 1, 'spo2': [80, None]}", [80, None], [None, None]),
        (b'{"v": 1, "spo2": [80], "wave": {"t": 1, "red": [1, 2', [80], [None]),
        (json.dumps({"v": 1, "spo2": [80] * 601}).encode(), [80] * 601, [None] * 601),
    ],
    ids=lambda value: value[:40].decode(errors="replace") if isinstance(value, bytes) else "",
)
def test_whatever_vital_can_be_read_is_kept_and_the_fault_is_noted(payload, spo2, pulse):
    frame = decoding.decode(payload)
    assert (frame.spo2, frame.pulse, frame.other_version) == (spo2, pulse, False)
    assert frame.fault


def test_good_fields_are_kept_beside_a_bad_one():
    frame = decode(
        t=str(NOW), dt="4000", spo2=[80, 80], pi=[2, "NaN"], quality=[90, 91], battery="55", wave=3
    )
    assert (frame.t, frame.dt, frame.battery, frame.wave) == (NOW, 4000, 55, None)
    assert frame.extras == {"pi": [2, None], "quality": [90, 91]}


_ANY = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
)


@given(st.dictionaries(st.sampled_from(decoding.Wire.__struct_fields__), _ANY))
def test_no_value_of_any_other_field_costs_the_spo2(others):
    frame = decode(**others | {"spo2": [80, 81]})
    assert frame.spo2[:2] == [80, 81]
    assert len(frame.times_from(frame.t or 0)) == len(frame.spo2) == len(frame.pulse)
