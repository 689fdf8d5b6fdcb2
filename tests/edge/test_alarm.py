from oxiward_edge.alarm import Alarm
from oxiward_edge.limits import NORMAL, URGENT, WARNING, Limits


def after(alarm, *stretches):
    for spo2, seconds in stretches:
        for _ in range(seconds):
            alarm.second(spo2 and Limits().depth(spo2 * 10))
    return alarm.level


def test_a_fall_must_last_fifteen_seconds_unless_it_is_deep():
    assert after(Alarm(), (93, 14), (97, 1), (93, 14)) == NORMAL
    assert after(Alarm(), (93, 15)) == WARNING
    assert after(Alarm(), (91, 15)) == URGENT
    assert after(Alarm(), (80, 2)) == NORMAL
    assert after(Alarm(), (80, 3)) == URGENT


def test_repeated_dips_add_up():
    assert after(Alarm(), *[(97, 20), (93, 10)] * 6) == WARNING


def test_losing_the_signal_does_not_end_it_but_recovery_does():
    alarm = Alarm()
    assert after(alarm, (91, 15), (None, 3600)) == URGENT
    assert after(alarm, (97, 9)) == URGENT
    assert after(alarm, (97, 1)) == NORMAL


def test_a_hush_ends_by_itself_or_when_things_get_worse():
    for then in [(93, 300)], [(91, 15)], [(80, 3)]:
        alarm = Alarm()
        after(alarm, (93, 15))
        alarm.press()
        assert after(alarm, (93, 5)) == WARNING
        assert not alarm.sounding
        after(alarm, *then)
        assert alarm.sounding
