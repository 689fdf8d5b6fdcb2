"""A bridge's own main.py, on MicroPython, over the model of aioble."""

import re
from itertools import groupby, pairwise

import pytest

from oxiward_lab.firmware import server_access
from tests.edge.bench import Phone
from tests.edge.bridge_bench import ADDRESS, INDICATE, NEIGHBOURS, WRITE, already_set_up, oximeter
from tests.support import oximeters as packets
from tests.support.oximeters import PROTOCOLS
from tests.support.server import Receiver, Server, eventually
from tests.support.signals import oxiward

WELL, NEIGHBOUR = [packets.creative(97, 72)], [packets.creative(99, 55)]
BUZZER = "machine.rises[4]"


@pytest.fixture
def bridge(board_with, bridge_bundle, broker, check_ins):
    def make(prelude, *memory):
        broker.start()
        board = board_with(
            bridge_bundle, server=server_access.server_address(check_ins.url), check_in_s=86_400
        )
        board.power_on(prelude + already_set_up(broker.access), *memory)
        board.run_until("node.uplink.online and bool(node.clock.offset)", step=0.01)
        check_ins.reply["server_time_ms"] = None  # the board's own runs far ahead of it
        return board

    return make


def sent(board, broker):
    """Each reading so far, once: a new connection repeats some."""
    board.run_until("not node.uplink.spool.waiting", step=0.01)
    acked = board.ask("node.uplink.acked")
    eventually(lambda: len({each["t"] for each in broker.readings()}) >= acked)
    return sorted({each["t"]: each for each in broker.readings()}.values(), key=lambda each: each["t"])


def story(readings):
    return [value for value, _ in groupby(each["spo2"] or each["reason"] for each in readings)]


def test_a_new_bridge_goes_from_the_set_up_page_through_a_fall_to_a_webhook(board_with, tmp_path):
    with Server(tmp_path / "ward") as server, Receiver() as hook:
        server.add_webhook(hook)
        patient = server.enrol()
        built = oxiward(
            "firmware", "build", "--server", server.url, "--sensor", "bluetooth", "--out", tmp_path / "b"
        )
        assert built.exit_code == 0, built.stderr
        prelude = oximeter("creative", NEIGHBOUR, "theirs", NEIGHBOURS, rssi=-40)
        prelude += oximeter("creative", WELL, on=False, rssi=-70)
        prelude += oximeter("berrymed", [], "odd", "00:00:00:00:00:03", name="BerryMed<b>\x1b")
        prelude += oximeter("berrymed", [], "garbled", "00:00:00:00:00:04", name=b"\xff\xfe")
        prelude += oximeter("berrymed", [], "lamp", "00:00:00:00:00:05", name="A lamp")
        phone = Phone(board := board_with(tmp_path / "b").power_on(prelude))

        def listed():
            return re.findall(r'name="oximeter" value="0/(.*?)" required( checked)?>', phone.page())

        assert listed() == [(NEIGHBOURS, ""), ("00:00:00:00:00:03", "")]
        assert "BerryMed&lt;b&gt; <small>" in phone.page()
        code = server.pairing_code(patient)
        assert "Choose your oximeter" in phone.submit(code=code)
        assert "Choose your oximeter" in phone.submit(code=code, oximeter=f"0/{ADDRESS}")
        board.do("mine.switch(True)")
        phone.submit(again="oximeters")
        assert (ADDRESS, "") in listed()
        assert "All set. This device reads only PC-60F" in phone.submit(code=code, oximeter=f"0/{ADDRESS}")
        board.run_until("not network.hotspot['on'] and node.uplink.online")
        board.run(12)
        assert (board.shown(), board.ask(BUZZER)) == (("97", "72"), 0)

        board.do(f"mine.script = [{packets.creative(82, 110)!r}]")
        board.run(8)
        assert board.shown() == ("82", "110")
        assert board.ask(BUZZER) > 0
        board.run_until("not node.uplink.spool.waiting", step=0.01)
        assert hook.wait_for("alert.opened", kind="spo2_low", severity="urgent").json["data"]["value"] == 82

        def device():
            board.run(0.05)
            return server.get(f"/api/v1/devices/{device_id}")["report"]

        device_id = server.get(f"/api/v1/patients/{patient}")["device"]["id"]
        named = eventually(lambda: (now := device())["oximeter"] and now)
        assert (named["reader"], named["oximeter"]) == (
            "bridge",
            "Creative or Wellue PC-60FW (PC-60F_SN000001)",
        )
        assert {each["raw_pulse"] for each in server.readings(patient)} - {None} == {72, 110}

        # The next patient is offered no oximeter ready-chosen, and gets nothing from the last one's.
        assert server.client.delete(f"/api/v1/devices/{device_id}").is_success
        board.run_until("node.uplink is None and network.hotspot['on']", step=20)
        board.run(1)
        assert not any(checked for _, checked in listed())
        assert board.ask("theirs.links") == 0
        following = server.enrol()
        assert "All set" in phone.submit(code=server.pairing_code(following), oximeter=f"0/{NEIGHBOURS}")
        board.run(10)
        board.run_until("not node.uplink.spool.waiting", step=0.01)
        assert eventually(lambda: {each["raw_pulse"] for each in server.readings(following)} - {None}) == {55}
        assert "memory" not in board.log.lower()


def test_every_protocol_reaches_the_broker_a_reading_a_second(bridge, broker, check_ins):
    board = bridge("import aioble\n", 144 * 1024, False)
    quirks = {
        "berrymed": {"period_ms": 40},
        "contec": {"writes": WRITE},
        "standard": {"wants_encryption": True},
    }
    for spo2, (protocol, kind) in enumerate(PROTOCOLS.items(), 81):
        packet = kind.packet(spo2, 140) * (4 if protocol == "berrymed" else 1)
        board.do("aioble.stop(); aioble.in_range.clear()")
        board.do(oximeter(protocol, [packet], **quirks.get(protocol, {})).strip())
        board.run_until("mine.sent > 0")
        board.run(10)
    board.do("mine.switch(False)")
    board.run(10)
    readings = [each for each in sent(board, broker) if each["spo2"]]
    assert story(readings) == list(range(81, 89))
    assert {(each["pulse"], each["quality"]) for each in readings} == {(140, None)}
    for _, run in groupby(readings, key=lambda each: each["spo2"]):
        steps = [later["t"] - earlier["t"] for earlier, later in pairwise(run)]
        assert (set(steps), len(steps) >= 9) == ({1000}, True)
    assert {frame.get("battery") for frame in broker.frames} >= {80, 87, 100}
    board.run_until(lambda: check_ins.reports[-1]["oximeter"] == "Contec CMS50D-BT (Mine)")


def test_each_way_of_losing_the_oximeter_has_its_reason_and_mends_itself(bridge, broker):
    board = bridge(oximeter("creative", WELL) + oximeter("creative", NEIGHBOUR, "theirs", NEIGHBOURS))
    # Deadlines go by the real clock, so the one that must pass here is cut short.
    board.do("real = asyncio.wait_for")
    hurry = "asyncio.wait_for = lambda work, s: real(work, 0.2 if s == 10 and mine.drops_in_discovery else s)"
    board.do(hurry)
    no_finger = f"mine.script = [{packets.creative(None, None)!r}]"
    mend = f"aioble.broken = mine.drops_in_discovery = False; mine.on = True; mine.script = {WELL!r}"
    for fault, words in (
        ("mine.switch(False)", "Turn oximeter on"),
        ("mine.script = []", "Turn oximeter on"),
        (no_finger, "Put finger in"),
        ("aioble.broken = True; aioble.stop()", "Bluetooth fault"),
        ("mine.drops_in_discovery = True; aioble.stop()", "Turn oximeter on"),
    ):
        board.run_until("node.latest.spo2", step=1)
        board.run(3)
        assert board.shown() == ("97", "72") and board.says("Bluetooth")
        board.do(fault)
        board.run(8)
        assert board.shown() == ("--", "--") and board.says(words)
        board.run(30)
        board.do(mend)
    board.run_until("node.latest.spo2", step=1)
    board.run(6)
    readings = sent(board, broker)
    told = [each for each in story(readings) if each != "no_link"]
    assert told == [97, 97, 97, "no_finger", 97, "no_bluetooth", 97, 97]
    steps = [later["t"] - earlier["t"] for earlier, later in pairwise(readings)]
    assert min(steps) >= 1000 and max(steps) <= 6000
    assert board.ask("theirs.links") == 0


def test_three_minutes_offline_and_a_power_cut_lose_nothing(bridge, broker):
    board = bridge(oximeter("viatom", [packets.viatom(95, pulse) for pulse in range(60, 67)]))
    board.run(10)
    before = sent(board, broker)
    broker.stop()
    board.run(180)
    board.do(f"mine.script = [{packets.viatom(80, 120)!r}]")
    board.run(6)
    assert board.ask(BUZZER) > 0
    board.cut_power()
    broker.start()
    board.power_on("import aioble")
    board.run_until(lambda: any(each["spo2"] == 80 for each in broker.readings()))
    readings = {each["t"]: each for each in broker.readings() if each["spo2"] == 95}
    pulses = [readings[t]["pulse"] for t in sorted(readings)]
    assert len(pulses) > len(before) + 175
    assert pulses == [60 + index % 7 for index in range(len(pulses))]


def test_a_low_value_that_comes_during_a_handshake_is_not_lost(bridge, broker):
    board = bridge(oximeter("berrymed", [packets.berrymed(97, 72) * 4], period_ms=40))
    board.run(5)
    low, well = packets.berrymed(84, 72) * 4, packets.berrymed(97, 72) * 4
    board.do(f"board_time.block(3000); [mine.send({low!r} if n < 20 else {well!r}) for n in range(75)]")
    board.run(10)
    assert story(sent(board, broker))[-3:] == [97, 84, 97]


def test_an_oximeter_of_spot_checks_sends_checks_and_nothing_between(bridge, broker):
    board = bridge(oximeter("standard", [], characteristics=[(packets.SPOT_CHECK, INDICATE)]))
    board.run(60)
    for packet in (packets.plx_spot_check(98, 60, status=packets.STORED), packets.plx_spot_check(88, 90)):
        assert board.ask(BUZZER) == 0
        board.do(f"mine.send({packet!r})")
        board.run(3)
    assert board.shown() == ("88", "90") and board.ask(BUZZER) > 0
    assert board.ask("mine.links") == 1
    board.do("mine.switch(False)")
    board.run(60)
    assert [each["spo2"] for each in sent(board, broker) if each["reason"] != "no_link"] == [88]
    assert (broker.frames[-1]["spo2"], broker.frames[-1]["spot"]) == ([88], True)
