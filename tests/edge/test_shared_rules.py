"""The firmware cannot import core, so what both must know is written twice. This holds the two together."""

from oxiward_core.rules.limits import PROFILES
from oxiward_edge import alarm, limits
from oxiward_edge.frames import records
from oxiward_web import home_advice, words


def test_the_device_warns_by_the_standard_profile_until_it_is_told_another():
    standard = PROFILES["standard"]
    assert limits.STANDARD.items() <= standard._asdict().items()
    assert (standard.low_seconds, standard.low_window_seconds, standard.low_total_seconds) == (
        alarm._SUSTAINED_S,
        alarm._WINDOW_S,
        alarm._LOW_IN_WINDOW_S,
    )


def test_each_reason_that_the_device_gives_has_words_for_staff_and_advice_for_home():
    assert set(filter(None, records.REASONS)) <= words.REASONS.keys() == home_advice.FIXES.keys()
