import random
from itertools import accumulate

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oxiward_core.base.reading import STATUSES, Reading, Readings
from oxiward_core.base.time_units import HOUR, MINUTE
from oxiward_core.readings import codec, folding, series, summary_codec
from oxiward_core.readings.folding import Piece
from oxiward_core.rules.plausibility import Plausibility
from tests.support.clock import START
from tests.support.readings import judged

ODD = [0.0, -0.0, -999.0, 127.0, 255.5, 1638.3, 1638.4, 5e-324, 1.7976931348623157e308, 97.30000305175781]
USUAL = st.one_of(
    st.none(), st.integers(0, 1000).map(lambda tenths: tenths / 10), st.sampled_from([1.0, 97.0])
)
ANY = st.one_of(
    USUAL, st.floats(allow_nan=False, allow_infinity=False), st.floats(40, 100), st.sampled_from(ODD)
)
NUMERIC = ("pi", "quality", "resp", "ratio", "pvi", "rmssd")
EXTRAS = {
    "irregular": st.sampled_from([None, True, False]),
    "reason": st.sampled_from([None, "", "moving", "no_finger"]),
}


@st.composite
def frames(draw):
    """Judged as one stream, and stored in any order."""
    plausibility, time, found = Plausibility(), START, []
    numbers = draw(st.sampled_from([USUAL, ANY]))  # a column with one odd value is stored another way
    kinds = dict.fromkeys(NUMERIC, numbers) | EXTRAS
    names = st.lists(st.sampled_from(sorted(kinds)), max_size=2)
    always = draw(names)
    for count in draw(st.lists(st.integers(1, 6), min_size=1, max_size=4)):

        def column(values, count=count):
            return draw(st.lists(values, min_size=count, max_size=count))

        _, *times = accumulate(column(st.sampled_from([1, 999, 1000, 10_000, 60_000])), initial=time)
        time = times[-1]
        vitals = plausibility.judge(times, column(numbers), column(numbers))
        extras = {name: column(kinds[name]) for name in always + draw(names)}
        found.append(Readings(times, *vitals, extras, draw(st.booleans())))
    return draw(st.permutations(found))


def bits(rows):
    """Equal bytes, since == takes -0.0 for 0.0."""
    return [msgspec.msgpack.encode(row) for row in sorted(rows, key=lambda row: row.time)]


def piece(*parts):
    return Piece.of_loose([codec.loose(list(parts))])


def reread(folded):
    return Piece.of_block(folded.data, folded.by_minute)


def repacked(*parts):
    return folding.sealed([piece(*parts)]).data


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
    drafts = [folding.drafted(piece(part)) for part in parts]
    first, *rest = map(reread, drafts)
    whole = piece(*parts)
    expected = bits(row for part in parts for row in rows_of(part))
    for stored in (
        [repacked(*parts)],
        [each.data for each in drafts],
        [folding.sealed([first, *rest]).data],
        [folding.sealed([reread(folding.sealed([first])), *rest]).data],
    ):
        assert bits(codec.unpack(stored).rows("device", 1)) == expected
    assert_kept(whole.by_minute, summary_codec.pack(whole.by_minute, seal=True))


def assert_kept(summary, stored):
    assert summary_codec.unpack(stored) == {
        name: each._replace(total=pytest.approx(each.total, abs=1e-3)) for name, each in summary.items()
    }


def wander(rng, start, spread, decimals):
    steps = (rng.gauss(0, spread) for _ in range(3599))
    return [round(value, decimals) for value in accumulate(steps, initial=float(start))]


def firmware(rng):
    ratio = wander(rng, 0.55, 0.002, 3)
    return [round(110 - 25 * each, 1) for each in ratio], wander(rng, 80, 0.3, 1), {"ratio": ratio}


def two_calibrations(rng):
    spo2, pulse, extras = firmware(rng)
    return spo2[:2000] + [round(value - 1, 1) for value in spo2[2000:]], pulse, extras


def dropouts(rng):
    spo2, pulse = wander(rng, 90, 0.1, 0), wander(rng, 80, 0.4, 0)
    return [rng.choice([None, 0, 127]) if rng.random() < 0.05 else each for each in spo2], pulse, {}


def hundredths(rng):
    return wander(rng, 90, 0.05, 2), wander(rng, 80, 0.1, 2), {"pi": wander(rng, 4, 0.005, 3)}


def noise(rng):
    return wander(rng, 90, 0.05, 17), wander(rng, 80, 0.1, 17), {}


@pytest.mark.parametrize(
    ("signal", "bytes_each"),
    [(firmware, 1.2), (two_calibrations, 1.4), (dropouts, 1), (hundredths, 2.5), (noise, 20)],
)
def test_an_hour_sealed_from_drafts_is_small_and_has_every_reading_and_the_right_summaries(
    signal, bytes_each
):
    spo2, pulse, extras = signal(random.Random(3))
    readings = judged(START, spo2, pulse, **extras)
    parts = [readings.select(range(max(0, at), min(3600, at + 300))) for at in range(-25, 3600, 300)]
    hour = folding.sealed([reread(folding.drafted(piece(part))) for part in parts])
    block = codec.unpack([hour.data])
    assert bits(block.rows("device", 1)) == bits(rows_of(readings))
    assert codec.unpack([hour.data], ["spo2"]).columns["spo2"] == readings.spo2.values
    assert_kept(series.of_block(block, MINUTE), hour.by_minute)
    assert_kept(series.of_block(block, HOUR), hour.by_hour)
    assert len(hour.data) < 3600 * bytes_each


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


def test_a_summary_of_the_first_release_can_still_be_read():
    released = bytes.fromhex(
        "01789c6b5e525c906f346dd2790606c645939eeeae38cbbd631203c3a4d30e110a0c2000648069ac42e718182bbe0089"
        "7286498c8c6b4026e9e59796e464a6164d9b0835f1b0c7448689a71dfc203a9058675f254c645c0fd6539e58949b9997"
        "1e5f5a00d7b679c5c4b3cc2f26c2ed04b11c20ac730c4c9fef4c6402002b0b3e1e"
    )
    found = summary_codec.unpack(released, ["spo2"])
    assert found["spo2"] == ([START + 59_000, START + 62_000],) * 2 + ([96.5, 96],) * 3 + ([1, 1],)
    assert (found["spo2.outlier"].low, found["spo2.warming_up"].total) == ([60], [193.5])


def test_a_format_from_a_later_release_is_refused_by_number():
    with pytest.raises(ValueError, match="format 9"):
        codec.unpack([b"\x09anything"])
