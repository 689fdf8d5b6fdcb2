import errno
import random
import shutil

import pytest

from oxiward_edge.frames.wave import WaveBuffer
from oxiward_edge.settings import Settings
from oxiward_edge.storage import segments
from oxiward_edge.storage.spool import CAPACITY, Spool
from tests.edge.made import NOON, batch, decoded, drain, seconds_of


def opened(folder, owner="pairing", offset=NOON, **options):
    spool = Spool(str(folder / "spool"), owner, **options)
    if offset is not None:
        spool.set_clock(offset)
    return spool


def fill(spool, first, last):
    for second in range(first, last, 5):
        spool.add([batch(second)])
    spool.store()


def files(folder):
    return sorted((folder / "spool").glob("*.seg"))


def ten_seconds_of_wave():
    wave = WaveBuffer(100)
    for _ in range(10):
        for _ in range(100):
            wave.add(1, 2)
        wave.end_second()
    return wave.pieces


def test_flash_is_not_written_while_frames_are_acknowledged(tmp_path):
    spool = opened(tmp_path)
    for second in range(0, 600, 5):
        spool.add([batch(second)])
        assert len(drain(spool)) == 1
    assert list((tmp_path / "spool").iterdir()) == []


def test_it_holds_fourteen_hours_with_a_fall_every_half_hour_and_drains_in_large_frames(tmp_path):
    spool, wave = opened(tmp_path), ten_seconds_of_wave()
    for second in range(0, 14 * 3600, 5):
        spool.add([*(wave if second % 1800 == 0 else []), batch(second)])
    spool.store()
    assert sum(-(-file.stat().st_size // 4096) * 4096 for file in files(tmp_path)) <= CAPACITY
    spool = opened(tmp_path)
    assert (spool.waiting, spool.dropped) == (14 * 3600, 0)
    sent = drain(spool)
    assert seconds_of(sent) == list(range(14 * 3600))
    assert len(sent) < 14 * 3600 / 120
    assert [len(frame["wave"]["ir"]) for frame in sent if "wave" in frame] == [1000] * 28
    assert files(tmp_path) == []


def test_when_it_is_full_the_oldest_go_and_are_counted(tmp_path):
    fill(opened(tmp_path, capacity=49_152), 0, 6000)
    spool = opened(tmp_path, capacity=49_152)
    assert spool.dropped > 0
    assert spool.dropped + spool.waiting == 6000
    assert seconds_of(drain(spool)) == list(range(spool.dropped, 6000))


def test_dropping_the_frame_in_flight_skips_no_other(tmp_path):
    spool = opened(tmp_path, capacity=32_768)
    fill(spool, 0, 100)
    spool.peek()
    fill(spool, 100, 3000)
    spool.ack()
    assert seconds_of(drain(spool)) == list(range(spool.dropped, 3000))


def test_a_frame_that_moves_to_flash_while_in_flight_is_not_sent_again(tmp_path):
    spool = opened(tmp_path)
    spool.add([batch(0)])
    spool.peek()
    fill(spool, 5, 50)
    spool.ack()
    assert seconds_of(drain(spool)) == list(range(5, 50))


def test_after_a_restart_it_goes_on_where_it_was(tmp_path):
    spool = opened(tmp_path)
    fill(spool, 0, 400)
    sent = [decoded(spool.peek())]
    spool.ack()
    spool = opened(tmp_path)
    fill(spool, 400, 410)
    sent += drain(spool)
    spool = opened(tmp_path)
    fill(spool, 410, 420)
    assert seconds_of(sent + drain(opened(tmp_path))) == list(range(420))


def send(spool, second):
    """One frame, acknowledged in that second and kept for fifteen."""
    sent = decoded(spool.peek(), estimated=spool.estimated)
    spool.ack(second)
    spool.release(second - 15)
    return sent


@pytest.mark.parametrize("outage_s", [5, 100])
def test_rewinding_gives_the_last_15_s_again_with_the_times_that_they_first_had(tmp_path, outage_s):
    spool = opened(tmp_path)
    for second in range(0, 60, 5):
        spool.add([*ten_seconds_of_wave(), batch(second)])
        send(spool, second)
    assert files(tmp_path) == []
    for second in range(60, 60 + outage_s, 5):
        spool.add([batch(second)])
    spool.set_clock(NOON + 700)
    assert (spool.waiting, spool.rewind(), spool.rewind()) == (outage_s, 20, 0)
    sent = drain(spool)
    assert (sent[0]["t"], seconds_of(sent)) == (NOON + 40_000, list(range(40, 60 + outage_s)))
    assert (spool.waiting, spool.dropped, files(tmp_path)) == (0, 0, [])


@pytest.mark.parametrize("restart", [False, True])
def test_hours_of_backlog_that_were_acknowledged_in_the_last_15_s_are_kept_too(tmp_path, restart):
    spool = opened(tmp_path)
    fill(spool, 0, 10_000)
    sent = [send(spool, count // 2) for count in range(50)]
    if restart:
        spool = opened(tmp_path)
    spool.rewind()
    assert seconds_of(drain(spool)) == list(range(seconds_of(sent[18:])[0], 10_000))
    assert (spool.dropped, files(tmp_path)) == (0, [])


def test_what_is_kept_gives_way_first_when_flash_is_full_and_is_not_counted_as_dropped(tmp_path):
    spool = opened(tmp_path, capacity=49_152)
    fill(spool, 0, 1800)
    while spool.waiting:
        send(spool, 0)
    fill(spool, 1800, 3600)
    assert (seconds_of(drain(spool)), spool.dropped) == (list(range(1800, 3600)), 0)


@pytest.mark.parametrize("when", ["before 2020", "found to be ahead", "known to be ahead"])
def test_a_frame_that_the_server_had_to_date_itself_is_never_sent_again(tmp_path, when):
    spool = opened(tmp_path, offset=10**9 if when == "before 2020" else NOON + 600_000)
    spool.add([batch(0)])
    if when == "known to be ahead":
        spool.set_clock(NOON)
    send(spool, 0)
    spool.set_clock(NOON)
    assert (spool.rewind(), spool.peek()) == (0, [])


@pytest.mark.parametrize("seed", range(10))
def test_whatever_happens_when_a_server_that_forgets_its_last_15_s_ends_with_every_reading(tmp_path, seed):
    chance, spool = random.Random(seed), opened(tmp_path)
    synced, unsynced, made, second, in_flight = set(), [], 0, 0, None
    for _ in range(600):
        event = chance.choices(["add", "store", "send", "ack", "cut"], [6, 0.5, 6, 6, 0.3])[0]
        second += chance.randrange(2)
        if event == "add":
            for _ in range(chance.choice([1, 1, 1, 1, 60])):
                spool.add([batch(made)])
                made += 5
        elif event == "store":
            spool.store()
        elif event == "send" and not in_flight:
            in_flight = spool.peek()
        elif event == "ack" and in_flight:
            spool.ack(second)
            spool.release(second - 15)
            synced.update(seconds_of([frame for at, frame in unsynced if at < second - 15]))
            unsynced.append((second, decoded(in_flight)))
            in_flight = None
        elif event == "cut":
            spool.rewind()
            unsynced, in_flight = [], None
    spool.rewind()
    waiting, rest = spool.waiting, seconds_of(drain(spool))
    assert rest == list(range(made - waiting, made))
    assert synced | set(rest) == set(range(made))
    assert (spool.dropped, files(tmp_path)) == (0, [])


def test_another_pairing_gets_nothing_of_it(tmp_path):
    fill(opened(tmp_path, "first patient"), 0, 100)
    spool = opened(tmp_path, "second patient")
    assert (spool.waiting, drain(spool), files(tmp_path)) == (0, [], [])


def test_readings_from_before_the_time_was_known_get_it_later(tmp_path):
    spool = opened(tmp_path, offset=None)
    fill(spool, 0, 60)
    spool.add([batch(60)])
    assert spool.peek() == []
    spool.set_clock(NOON)
    fill(spool, 65, 70)
    sent = drain(opened(tmp_path, offset=NOON + 999_000))
    assert seconds_of(sent) == list(range(70))
    assert not any("t_estimated" in frame for frame in sent)


def test_runs_that_never_learned_the_time_are_placed_in_order_before_the_next_and_marked(tmp_path):
    fill(opened(tmp_path, offset=None), 0, 40)
    fill(opened(tmp_path, offset=None), 0, 20)
    spool = opened(tmp_path)
    first = decoded(spool.peek())
    sent = drain(opened(tmp_path, offset=NOON + 999_000))
    assert sent[0]["t"] == first["t"]
    assert seconds_of(sent) == list(range(-60, 0))
    assert all(frame["t_estimated"] for frame in sent)


def test_a_file_torn_at_any_byte_gives_the_batches_before_the_tear_and_all_later_ones(tmp_path):
    fill(opened(tmp_path), 0, 15)
    whole = files(tmp_path)[0].read_bytes()
    for length in range(len(whole)):
        shutil.rmtree(tmp_path / "spool")
        (tmp_path / "spool").mkdir()
        (tmp_path / "spool" / "00000001.seg").write_bytes(whole[:length])
        spool = opened(tmp_path)
        fill(spool, 100, 105)
        kept = max(length - segments.HEADER_SIZE, 0) // 86 * 5
        assert seconds_of(drain(spool)) == [*range(kept), *range(100, 105)]


def test_a_damaged_batch_is_passed_over_and_counted(tmp_path):
    spool = opened(tmp_path)
    fill(spool, 0, 15)
    data = bytearray(files(tmp_path)[0].read_bytes())
    data[segments.HEADER_SIZE + 86 + 20] ^= 1
    files(tmp_path)[0].write_bytes(data)
    assert seconds_of(drain(spool)) == [*range(5), *range(10, 15)]
    assert (spool.waiting, spool.dropped) == (0, 5)


@pytest.mark.parametrize("number", [errno.EIO, errno.ENOSPC])
def test_with_flash_that_cannot_be_written_the_newest_readings_still_go(tmp_path, monkeypatch, number):
    def fail(*_):
        raise OSError(number, "flash")

    spool = opened(tmp_path)
    monkeypatch.setattr(segments, "write_header", fail)
    fill(spool, 0, 600)
    assert seconds_of(drain(spool)) == list(range(420, 600))
    assert spool.dropped == 420


def test_settings_that_cannot_be_read_are_set_aside(tmp_path):
    (tmp_path / "settings.json").write_text('{"version": 2, "mqtt": {}}')
    assert Settings(str(tmp_path)).get("mqtt") is None
    assert (tmp_path / "settings.bad").read_text() == '{"version": 2, "mqtt": {}}'


def test_settings_that_could_not_be_saved_are_saved_at_the_next_try(tmp_path):
    settings = Settings(str(tmp_path))
    (tmp_path / "settings.json.new").mkdir()
    with pytest.raises(IsADirectoryError):
        settings.update(swapped=True)
    (tmp_path / "settings.json.new").rmdir()
    settings.update(swapped=True)
    assert Settings(str(tmp_path)).get("swapped") is True
