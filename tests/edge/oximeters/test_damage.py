"""Streams that are cut, joined and damaged at random, on CPython and MicroPython. The seeds are fixed."""

import random

import pytest

from oxiward_edge.oximeters.stream import Stream
from tests.support import oximeters as made
from tests.support.oximeters import PROTOCOLS, SPOT_CHECK

CHECKED = ["creative", "viatom", "contec"]
SOURCES = {
    key: (kind.characteristic, kind.packet) for key, kind in PROTOCOLS.items() if key != "creative_pod"
}
SOURCES["spot_check"] = (SPOT_CHECK, made.plx_spot_check)
STREAMS, FRAMES = 30, 12


def vitals(chance):
    return [(chance.randint(40, 100), chance.randint(30, 250)) for _ in range(FRAMES)]


def cut(data, chance):
    pieces = []
    while data:
        size = chance.choice([1, 2, 3, 7, 20, 40])
        pieces, data = [*pieces, data[:size]], data[size:]
    return pieces


def pairs(readings):
    return [(each["spo2"], each["pulse"]) for each in readings]


def tenths(given):
    return [(10 * spo2, 10 * pulse) for spo2, pulse in given]


def spoil(frame, chance):
    """Changes one byte, or cuts the end off."""
    at, fault = chance.randrange(len(frame)), chance.choice(["flip", "byte", "short"])
    if fault == "short":
        return frame[:at]
    wrong = frame[at] ^ (1 << chance.randrange(8) if fault == "flip" else chance.randrange(1, 256))
    return frame[:at] + bytes([wrong]) + frame[at + 1 :]


@pytest.mark.parametrize("protocol", SOURCES)
def test_where_a_stream_is_cut_or_joined_changes_no_value(protocol, run_cases):
    characteristic, packet = SOURCES[protocol]
    chance, cases, expected = random.Random(protocol), [], []
    for _ in range(STREAMS):
        # Three frames a second, run together and cut anywhere. Each second must give its lowest.
        given = vitals(chance)
        seconds = [given[n : n + 3] for n in range(0, FRAMES, 3)]
        data = [b"".join(packet(*each) for each in second) for second in seconds]
        cases.append(
            (
                characteristic,
                [(1000 * n, piece) for n, whole in enumerate(data) for piece in cut(whole, chance)],
            )
        )
        expected.append(tenths(min(reversed(second), key=lambda each: each[0]) for second in seconds))
    assert [pairs(readings) for readings in run_cases(cases)] == expected


@pytest.mark.parametrize("protocol", CHECKED)
def test_with_a_checksum_no_value_is_invented_and_no_sound_frame_is_lost(protocol, run_cases):
    characteristic, packet = SOURCES[protocol]
    chance, cases, expected = random.Random(protocol), [], []
    for _ in range(3 * STREAMS):
        given, packets, sound = vitals(chance), [], []
        for n, each in enumerate(given):
            damaged = chance.random() < 0.5
            data = (
                spoil(packet(*each), chance)
                if damaged
                else chance.randbytes(chance.randrange(6)) + packet(*each)
            )
            packets += [(2000 * n, piece) for piece in cut(data, chance)]
            sound += [] if damaged else [each]
        cases.append((characteristic, packets))
        expected.append((tenths(given), tenths(sound)))
    for readings, (given, sound) in zip(run_cases(cases), expected, strict=True):
        found = [pair for pair in pairs(readings) if pair != (None, None)]
        assert set(sound) <= set(found) <= set(given)


@pytest.mark.parametrize("protocol", CHECKED)
def test_a_frame_that_is_cut_short_anywhere_does_not_borrow_from_the_next(protocol):
    characteristic, packet = SOURCES[protocol]
    following = packet(99, 55)
    for pulse in range(30, 250):
        frame = packet(70, pulse)
        for size in range(len(frame)):
            stream = Stream(characteristic)
            found = stream.add(0, frame[:size]) + stream.add(1000, following) + stream.flush()
            assert [(each.spo2, each.pulse) for each in found] == [(990, 550)]


@pytest.mark.parametrize("protocol", SOURCES)
def test_any_bytes_give_no_crash_no_impossible_value_and_a_stream_that_recovers(protocol, run_cases):
    characteristic, packet = SOURCES[protocol]
    chance, cases = random.Random(protocol), []
    for _ in range(STREAMS):
        data = b"".join(
            spoil(packet(*each), chance) + chance.randbytes(chance.randrange(9)) for each in vitals(chance)
        )
        noise = [(40 * n, piece) for n, piece in enumerate(cut(data, chance))]
        cases.append((characteristic, [*noise, (noise[-1][0] + 3000, packet(88, 66))]))
    for readings in run_cases(cases):
        assert pairs(readings)[-1] == (880, 660)
        assert len({each["at"] // 1000 for each in readings}) == len(readings)
        assert all(0 < each["spo2"] <= 1000 if each["spo2"] else each["reason"] for each in readings)


@pytest.mark.parametrize("protocol", SOURCES)
def test_what_is_carried_over_stays_small(protocol):
    characteristic, packet = SOURCES[protocol]
    stream = Stream(characteristic)
    for n in range(200):
        stream.add(n, b"\x55\x00\xff\x00\x00\x58\x02\xaa\x55\x0f\xff" + packet(97, 72)[:2])
        assert len(stream.state()) < 2048
