import pytest

from oxiward_edge import clock as clock_module
from oxiward_edge.clock import Clock
from oxiward_edge.frames import encoding
from oxiward_edge.frames.framer import Framer
from oxiward_edge.frames.wave import WaveBuffer
from oxiward_edge.limits import Limits
from tests.edge.made import NOON, batch, decoded, reading


def framed(values, limits=None):
    """Each batch's length, and whether it was sent at once for a fall."""
    sent = []
    framer = Framer(lambda data, low, falling: sent.append((data[0], falling)))
    framer.limits = limits or Limits()
    for second, spo2 in enumerate(values):
        framer.add(second * 1000, reading(spo2=spo2 and round(spo2 * 10)), None)
    return sent


def test_a_frame_holds_every_value_and_null_where_there_is_none():
    made = []
    framer = Framer(lambda data, *_: made.append(data))
    framer.battery = 81
    whole = {
        "spo2": 968,
        "pulse": 715,
        "ratio": 42,
        "pi": 105,
        "quality": 93,
        "resp": 14,
        "pvi": 9,
        "rmssd": 41,
    }
    framer.add(NOON, reading(**whole, irregular=True), None)
    framer.add(NOON + 1000, reading(pulse=700, irregular=False), "moving")
    framer.add(NOON + 2000, None, "no_sensor")
    framer.flush()
    assert decoded(made) == {
        "v": 1,
        "t": NOON,
        "dt": 1000,
        "spo2": [96.8, None, None],
        "pulse": [71.5, 70, None],
        "ratio": [0.042, None, None],
        "pi": [1.05, None, None],
        "quality": [93, 0, None],
        "resp": [14, None, None],
        "pvi": [9, None, None],
        "rmssd": [41, None, None],
        "irregular": [1, 0, None],
        "reason": [None, "moving", "no_sensor"],
        "battery": 81,
    }


def test_a_frame_goes_every_five_seconds():
    assert framed([97] * 10 + [None] * 5) == [(5, False)] * 3


def test_the_first_value_below_each_limit_goes_at_once():
    assert framed([97, 94, 93.9, 93, 91.9, 90, 90, 84]) == [(3, True), (2, True), (3, True)]


def test_hovering_at_the_limit_is_one_fall_and_recovery_arms_the_next():
    falls = [falling for _, falling in framed([93, 95] * 20 + [96] * 10 + [93])]
    assert falls == [True] + [False] * 9 + [True]


def test_the_patients_own_limits_decide_what_is_a_fall():
    assert framed([90] * 5, Limits({"spo2_warning": 88, "spo2_urgent": 84, "spo2_at_once": 80})) == [
        (5, False)
    ]


def test_only_unbroken_batches_share_a_frame():
    assert encoding.fits_in_frame([batch(0)], batch(5))
    assert not encoding.fits_in_frame([batch(0)], batch(6))


@pytest.mark.parametrize(("rate", "sent_rate"), [(25, 25), (100, 100), (250, 125), (2000, 125)])
def test_a_wave_is_the_last_ten_seconds_and_fits_in_a_frame(rate, sent_rate):
    wave = WaveBuffer(rate)
    for second in range(13):
        for _ in range(rate):
            wave.add(16_000_000 + second, second)
        wave.end_second()
    frame = [*wave.pieces, batch(9)]
    sent = decoded(frame)["wave"]
    assert (sent["t"], sent["rate"]) == (3000, sent_rate)
    assert sent["ir"] == [second for second in range(3, 13) for _ in range(sent_rate)]
    assert sent["red"] == [16_000_000 + value for value in sent["ir"]]
    assert sum(map(len, encoding.encode(frame))) < 65_536


def test_a_wave_never_spans_a_real_gap():
    wave = WaveBuffer(100)
    for value in (1, 2):
        wave.gap(20)
        for _ in range(80):
            wave.add(value, value)
        wave.end_second()
    assert decoded([*wave.pieces, batch(2, 1)])["wave"] == {
        "t": 1200,
        "rate": 100,
        "red": [2] * 80,
        "ir": [2] * 80,
    }


@pytest.mark.parametrize(
    ("server_is_ahead_by", "moves_by"), [(300, 0), (5000, 5000), (-5000, -400), (-3_600_000, -3_600_000)]
)
def test_the_clock_steps_forward_but_only_creeps_back(monkeypatch, server_is_ahead_by, moves_by):
    monkeypatch.setattr(clock_module, "ticks_ms", lambda: 0)
    clock = Clock()
    clock.set(NOON)
    clock.set(NOON + server_is_ahead_by)
    assert clock.offset == NOON + moves_by
