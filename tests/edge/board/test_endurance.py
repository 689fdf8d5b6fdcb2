import json

import pytest

from tests.edge import bench
from tests.edge.board.test_board import assert_every_second_is_there, sent
from tests.edge.made import NOON
from tests.support.server import eventually


def test_an_hour_without_the_broker_arrives_once_and_in_order(paired_board, broker):
    board = paired_board("chip.speed = 25; disk.erase_ms = 125")
    board.run_until("bool(node.clock.offset)", step=0.01)
    heap = []
    for spo2 in (88, 97, 90, 96, 90, 97):
        board.do(f"finger.spo2 = {spo2}")
        board.run(600)
        heap.append(board.ask("heap()"))
    assert max(heap[1:]) - heap[1] < 2500
    assert board.ask("disk.erases") < 200
    broker.start()
    board.run_until("node.uplink.online", step=1)
    readings = sent(board, broker)
    assert_every_second_is_there(readings)
    assert len(readings) == pytest.approx(board.ask("board_time.now_us") / 1e6, abs=7)
    assert [round(readings[second]["spo2"]) for second in range(300, 3600, 600)] == [88, 97, 90, 96, 90, 97]
    assert len(broker.frames) < 45
    assert sum("wave" in frame for frame in broker.frames) == 2
    assert board.ask("node.sampler.lost, node.uplink.spool.dropped") == [0, 0]


@pytest.mark.parametrize("while_draining", [False, True])
def test_power_cuts_lose_nothing_that_was_spooled(compiled, broker, tmp_path, while_draining):
    image = bench.blank_flash(tmp_path / "flash.img")
    plan = {"image": image, "access": broker.start().access, "cuts": 60, "while_draining": while_draining}
    spooled = [int(time) for time in bench.run_script(compiled, "power_cuts", plan).split()]
    eventually(lambda: spooled[-1] in {each["t"] for each in broker.readings()})
    readings = broker.readings()
    times = [each["t"] for each in readings]
    if while_draining:
        # A cut between an ack and its note on flash repeats that frame, which the server stores once.
        times = list(dict.fromkeys(times))
    assert times == sorted(set(times))
    assert len(spooled) > 200
    assert {time + 1000 * n for time in spooled for n in range(5)} <= set(times)
    assert all(
        round(each["pulse"] * 10) == 600 + (each["t"] - 1_797_724_800_000) // 1000 % 997 for each in readings
    )


def test_a_fortnight_of_publishes_leaves_the_heap_flat(compiled, broker, tmp_path):
    plan = {"access": broker.start(listen=False).access, "spool": tmp_path / "spool", "start": NOON}
    outcome = json.loads(bench.run_script(compiled, "fortnight", plan | {"publishes": 71_200}))
    assert outcome["acked"] == 71_200
    assert outcome["uptime"] == 71_200 * 17_000 > 14 * 86_400_000 > 2**30
    assert max(outcome["heap"]) - min(outcome["heap"]) < 1024
