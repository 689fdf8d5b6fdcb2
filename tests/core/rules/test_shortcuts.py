import random
from itertools import accumulate

import pytest

from oxiward_core.base.reading import MISSING, OUT_OF_RANGE
from oxiward_core.errors import Invalid
from oxiward_core.frames import decoding
from oxiward_core.rules import plausibility
from oxiward_core.rules.limits import PROFILES
from oxiward_core.rules.plausibility import Plausibility
from oxiward_core.rules.vitals import Vitals
from tests.support.clock import START
from tests.support.readings import judged

LIMITS = PROFILES["standard"]._replace(recovery_seconds=30, pulse_seconds=10, implausible_seconds=10)


def runs(rng, usual, others):
    values = []
    while len(values) < 20_000:
        values += [usual if rng.random() < 0.8 else rng.choice(others)] * rng.choice([1, 3, 8, 25])
    return values[:20_000]


def test_sparing_uneventful_frames_the_rules_changes_no_finding_and_no_state():
    class Thorough(Vitals):
        def _is_uneventful(self, *_):
            return False

    rng = random.Random(3)
    spo2 = runs(rng, 97, [94, 93.9, 91, 84, None, 127])
    pulse = runs(rng, 125, [130, 131, 45, 44.9, None, 255])
    stream, quick, thorough = judged(START, spo2, pulse), Vitals(), Thorough()
    at, spared, kinds = 0, 0, set()
    while at < len(stream) - 10:
        frame = stream.select(range(at, at := at + rng.randrange(8)))
        spared += quick._is_uneventful(frame, LIMITS)
        found = quick.take(frame, LIMITS)
        assert found == thorough.take(frame, LIMITS)
        assert [getattr(quick, name) for name in Vitals.__struct_fields__] == [
            getattr(thorough, name) for name in Vitals.__struct_fields__
        ]
        kinds |= {finding.kind for finding in found}
    assert (spared > 1000, len(kinds)) == (True, 4)


def test_the_quick_look_at_the_last_two_values_gives_the_verdict_of_the_whole_rule():
    rng = random.Random(4)
    raw = [value and value + rng.random() for value in runs(rng, 96, [81, 82, 66, None, 127, 30])]
    times = list(accumulate(rng.choice([1000] * 20 + [7000, 8000, 100_000, 1_000_000]) for _ in raw))
    expected, history = [], []
    for time, value in zip(times, raw, strict=True):
        if value is not None and 40 <= value <= 100:
            expected.append(plausibility._verdict(time, value, history))
            history = [(time, value), *history[:2]]
        else:
            expected.append((MISSING if value is None else OUT_OF_RANGE, None))
    rule, found, at = Plausibility(), [], 0
    while at < len(raw):
        frame = slice(at, at := at + rng.randrange(8))
        spo2, _ = rule.judge(times[frame], raw[frame], raw[frame])
        found += zip(spo2.statuses, spo2.values, strict=True)
    assert (found, rule.spo2) == (expected, history)
    assert {status for status, _ in found} == set(range(5))


@pytest.mark.parametrize(
    "t", [b"", b'"t":1797724800000,', b'"t":null,', b'"t":"5",', b'"t":-1,', b'"t":1e99,']
)
@pytest.mark.parametrize(
    "rest",
    [
        b'"spo2":[97]',
        b'"spo2":[null,9]',
        b'"spo2":[]',
        b'"pulse":7',
        b'"spo2":[NaN]',
        b'"spo2":[1],"v":2',
        b'"a":1',
    ],
)
def test_the_quick_look_at_a_frame_agrees_with_decoding_it(t, rest):
    def outcome(look):
        try:
            return look(b'{"v":1,%s%s}' % (t, rest))
        except Invalid:
            return "refused"

    def whole(payload):
        frame = decoding.decode(payload)
        return frame.t, frame.spo2[0] is not None

    assert outcome(decoding.claim) == outcome(whole)
