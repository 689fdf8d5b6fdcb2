import random
from itertools import accumulate

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oxiward_core.base.reading import STATUSES, Reading, Readings
from oxiward_core.readings import codec, folding, series, summary_codec
from oxiward_core.readings.folding import Piece
from oxiward_core.rules.plausibility import Plausibility
from tests.support.clock import START
from tests.support.readings import judged

NUMBERS = st.one_of(
    st.none(),
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(40, 100),
    st.integers(850, 1000).map(lambda tenths: tenths / 10),
    st.sampled_from([0.0, -0.0, -999.0, 127.0, 5e-324, 1.7976931348623157e308, 97.30000305175781]),
)
EXTRAS = {
    **dict.fromkeys(("pi", "quality", "resp", "ratio", "pvi", "rmssd"), NUMBERS),
    "irregular": st.sampled_from([None, True, False]),
    "reason": st.sampled_from([None, "", "moving", "no_finger"]),
}


@st.composite
def frames(draw):
    """Judged as one stream, and stored in any order."""
    plausibility, time, found = Plausibility(), START, []
    for count in draw(st.lists(st.integers(1, 6), min_size=1, max_size=4)):

        def column(values, count=count):
            return draw(st.lists(values, min_size=count, max_size=count))

        _, *times = accumulate(column(st.sampled_from([1, 999, 1000, 10_000, 60_000])), initial=time)
        time = times[-1]
        vitals = plausibility.judge(times, column(NUMBERS), column(NUMBERS))
        extras = {
            name: column(EXTRAS[name]) for name in draw(st.lists(st.sampled_from(sorted(EXTRAS)), max_size=3))
        }
        found.append(Readings(times, *vitals, extras, draw(st.booleans())))
    return draw(st.permutations(found))


def bits(rows):
    """Equal bytes, since == takes -0.0 for 0.0."""
    return [msgspec.msgpack.encode(row) for row in sorted(rows, key=lambda row: row.time)]


def repacked(*parts):
    return folding.sealed([Piece.of_loose([codec.loose(list(parts))])]).data


def rows_of(readings):
    spo2, pulse = readings.spo2, readings.pulse
    for i, time in enumerate(readings.times):
        values = (spo2.values[i], pulse.values[i], spo2.raw[i], pulse.raw[i])
        statuses = (STATUSES[spo2.statuses[i]], STATUSES[pulse.statuses[i]])
        extras = {name: column[i] for name, column in readings.extras.items()}
        yield Reading(time, *values, *statuses, "device", 1, readings.placed, **extras)


@settings(max_examples=150)
@given(frames())
def test_packing_in_any_number_of_steps_changes_no_bit(parts):
    first, *rest = parts
    once = repacked(*parts)
    twice = folding.sealed([Piece.of_loose([repacked(first), codec.loose(rest)])]).data
    expected = bits(row for part in parts for row in rows_of(part))
    assert bits(codec.unpack([once]).rows("device", 1)) == expected
    assert bits(codec.unpack([twice]).rows("device", 1)) == expected
    summary = series.of_block(codec.unpack([once]), 60_000)
    kept = summary_codec.unpack(summary_codec.pack(summary, seal=True))
    assert {name: each._replace(total=[]) for name, each in kept.items()} == {
        name: each._replace(total=[]) for name, each in summary.items()
    }


def test_the_fullest_block_of_values_that_all_differ_comes_back():
    rng = random.Random(1)
    values = sorted(rng.uniform(85, 99) for _ in range(codec.MAX_READINGS))
    readings = judged(START, [values[-1], values[0], *rng.sample(values[1:-1], len(values) - 2)], step=100)
    assert list(codec.unpack([repacked(readings)]).rows("device", 1)) == list(rows_of(readings))


@pytest.mark.parametrize("step", [1000, 10_000, 60_000])
def test_validated_values_cost_next_to_nothing_at_any_cadence(step):
    rng = random.Random(2)
    readings = judged(START, [rng.randrange(950, 982) / 10 for _ in range(3600)], step=step)
    assert len(repacked(readings)) < 3600 * 6 / 8 + 300  # steps between 32 values take under 6 bits


def test_a_block_of_the_first_release_can_still_be_read():
    released = bytes.fromhex(
        "0292c490789c9b7a9e818171d1a4275719d89a961417e41b312f2d28cd294e65ee5c525c925a30f9d0818967995f2c2b"
        "c8494c4e4d01f10e41e4271f3e30610d98155f5c9258525a0c949bc4c4b2b228b13c1ea2e010e3448f15202ec8d4c987"
        "b9a69e658a38cb98cccacabaac2835b1383f0f68c4c465b9f9659979e94b206a182726ac06b110464e61606266690000"
        "ae274a4899c400c400c400c40a6b68686c686860000300c400c40a6badafaf6d6c64000300c40a6b686868ac6f600003"
        "00c4086b00814606300000c40a6b6c68aa6d6a64000300"
    )
    block = codec.unpack([released])
    assert block.times == [START + 1000 * i for i in range(6)]
    assert block.columns["raw_spo2"] == [97, 96.5, 96, None, 60, 95.5]
    assert block.columns["spo2"] == [None, None, 96.5, None, None, 96]
    assert block.columns["reason"] == [None, None, None, "moving", None, None]


def test_a_format_from_a_later_release_is_refused_by_number():
    with pytest.raises(ValueError, match="format 9"):
        codec.unpack([b"\x09anything"])
