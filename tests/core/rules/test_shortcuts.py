import random

from oxiward_core.rules.limits import PROFILES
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
