import errno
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
