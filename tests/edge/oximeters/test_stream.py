"""From timed packets to one reading a second."""

import random
from itertools import pairwise

import pytest

from oxiward_edge.oximeters.stream import Stream
from tests.support.oximeters import CONTINUOUS, DEMONSTRATION, PROTOCOLS, berrymed, creative, plx_continuous

BERRYMED, CREATIVE = PROTOCOLS["berrymed"].characteristic, PROTOCOLS["creative"].characteristic
NOON = 1_797_768_000_123


def read(characteristic, *requests):
    """As the server does: each request restores the state, and ends with a flush."""
    state, found = b"", []
    for request in requests:
        stream = Stream(characteristic, state)
        found += [each for at, packet in request for each in stream.add(NOON + at, packet)] + stream.flush()
        state = stream.state()
    return [(each.at - NOON, each.spo2, each.pulse) for each in found]


def test_a_hundred_packets_give_their_lowest_with_its_own_pulse():
    packets = [(10 * n, berrymed(*((85, 120) if n == 157 else (97, 70)))) for n in range(300)]
    assert read(BERRYMED, packets) == [(0, 970, 700), (1000, 850, 1200), (2000, 970, 700)]


def test_neither_noise_nor_a_blank_nor_a_demonstration_displaces_a_fall():
    second = [berrymed(3, 70), berrymed(85, 70), berrymed(None, None)]
    assert read(BERRYMED, list(enumerate(second))) == [(0, 850, 700)]
    second = [plx_continuous(85, 70), plx_continuous(60, 70, status=DEMONSTRATION)]
    assert read(CONTINUOUS, list(enumerate(second))) == [(0, 850, 700)]


def test_a_low_value_that_comes_after_its_second_was_given_goes_in_the_next():
    requests = [[(0, berrymed(97, 70))], [(300, berrymed(98, 70))], [(600, berrymed(80, 70))]]
    assert read(BERRYMED, *requests) == [(0, 970, 700), (1000, 800, 700)]


def test_a_steep_fall_in_many_requests_keeps_its_lowest_and_does_not_run_ahead():
    falling = [[(50 * n, berrymed(97 - n, 70))] for n in range(40)]
    readings = read(BERRYMED, *falling, [(3000, berrymed(97, 70))])
    assert [at for at, _, _ in readings] == [0, 1000, 2000, 3000]
    assert readings[-1][1] == 580


@pytest.mark.parametrize("per_request", [1, 7, 600])
def test_a_value_a_second_is_never_lost_to_the_radios_jitter(per_request):
    jitter = random.Random(per_request)
    packets = [(1000 * n + jitter.randint(-140, 140), creative(90 + n % 9, 60 + n % 100)) for n in range(600)]
    readings = read(CREATIVE, *(packets[n : n + per_request] for n in range(0, 600, per_request)))
    assert [pulse for _, _, pulse in readings] == [600 + n % 100 * 10 for n in range(600)]
    assert all(abs(reading[0] - packet[0]) < 1000 for reading, packet in zip(readings, packets, strict=True))
    assert all(later[0] - earlier[0] == 1000 for earlier, later in pairwise(readings))


def test_a_request_that_is_sent_again_gets_the_same_times():
    first, second = ([(1010 * n, creative(90 + n, 70)) for n in part] for part in (range(4), range(4, 9)))
    readings = read(CREATIVE, first, second, second)
    assert readings[4:9] == readings[9:]


def test_a_clock_that_is_set_back_loses_no_reading():
    readings = read(CREATIVE, [(60_000, creative(97, 70)), (0, creative(80, 70)), (1000, creative(81, 70))])
    assert readings == [(60_000, 970, 700), (0, 800, 700), (1000, 810, 700)]


def test_the_start_of_an_old_frame_is_not_finished_by_a_new_one():
    cut = plx_continuous(99, 70, status=DEMONSTRATION)[:5]
    assert read(CONTINUOUS, [(0, cut), (1000, plx_continuous(85, 70))]) == [(1000, 850, 700)]
    assert read(CREATIVE, [(0, creative(99, 70)[:8]), (60_000, creative(99, 70)[8:])]) == []


def test_a_reader_that_knows_the_time_waits_for_the_second_to_end():
    stream = Stream(BERRYMED)
    assert stream.add(0, berrymed(97, 70)) + stream.flush(500) + stream.add(600, berrymed(90, 70)) == []
    assert [each.spo2 for each in stream.flush(1000)] == [900]


@pytest.mark.parametrize("state", [b"\xff", b"{}", b"[1]", b"null", b'[2, "", [0, 0, 0], 0, 0, null]'])
def test_a_state_that_cannot_be_read_starts_afresh(state):
    assert Stream(CREATIVE, state).state() == Stream(CREATIVE).state()
