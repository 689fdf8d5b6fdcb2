"""The bundle's own main.py, on MicroPython, over models of the hardware.

Every board starts twenty seconds before its ticks wrap, with its calendar at the year 2000.
"""

from itertools import pairwise

import pytest

from tests.edge.bench import Restarted
from tests.support.server import eventually

PROBE = """
del machine.devices[0x57]
machine.front_end = front_end = chips.FrontEnd(machine.levels)
finger.at_zero, finger.slope = 110, 25
disk.erase_ms = 0
"""


@pytest.fixture
def online(paired_board, broker):
    def make(*arguments, **config):
        broker.start()
        board = paired_board(*arguments, **config)
        board.run_until("node.uplink.online and bool(node.clock.offset)", step=0.01)
        return board

    return make


def sent(board, broker):
    """Every reading so far, once it has reached the broker."""
    board.run_until("not node.uplink.spool.waiting", step=0.01)
    acked = board.ask("node.uplink.acked")
    eventually(lambda: len(broker.readings()) >= acked)
    return broker.readings()


def samples_of(board):
    return [tuple(map(int, line.split(","))) for line in board.printed if not line.startswith("#")]


def lost_when_held_up(board, ms):
    """Also checks that every sample was either read or counted as lost."""
    board.run(15)
    read, lost, start = len(samples_of(board)), *board.ask("node.sampler.lost, board_time.now_us")
    board.do(f"board_time.block({ms})")
    board.run(15)
    lost, took = board.ask(f"node.sampler.lost - {lost}, board_time.now_us - {start}")
    assert len(samples_of(board)) - read + lost == pytest.approx(took / 10_000, abs=6)
    return lost


def assert_every_second_is_there(readings):
    steps = [later["t"] - earlier["t"] for earlier, later in pairwise(readings)]
    assert min(steps) > 0
    assert max(steps) < 2000


def assert_reads(readings, spo2, pulse=72):
    for each in readings[-5:]:
        assert (each["spo2"], each["pulse"]) == (pytest.approx(spo2, abs=0.7), pytest.approx(pulse, abs=1))


def test_a_max30102_is_read_levelled_and_shown(online, broker, check_ins):
    board = online("finger.gains = (25, 90)", pins={"battery": 35}, print_raw=True)
    board.run(30)
    readings = sent(board, broker)
    assert_reads(readings, 97)
    assert {each["t"] - readings[0]["t"] for each in readings} == set(range(0, 1000 * len(readings), 1000))
    assert board.ask("node.sampler.lost") == 0
    assert board.printed[0] == "# rate=100.00"
    assert samples_of(board)[-1] == pytest.approx((131_000, 131_000), rel=0.05)
    assert board.shown() in [("96", "72"), ("97", "72")]
    assert broker.frames[-1]["battery"] == 60
    assert board.ask("board_time.time()") + 946_684_800 == pytest.approx(readings[-1]["t"] / 1000, abs=6)
    assert check_ins.reports[0]["sensor"] == "max30102"


@pytest.mark.parametrize("percent", [50, 108])
def test_the_chips_real_rate_is_measured(online, broker, percent):
    board = online(f"chip.speed = {percent}")
    board.run(50)
    readings = sent(board, broker)
    assert_reads(readings, 97)
    assert_every_second_is_there(readings)
    assert board.ask("node.sampler.sensor.rate") == pytest.approx(percent, rel=0.003)


@pytest.mark.parametrize(("blocked_ms", "most"), [(125, 31), (400, 31), (500, 31), (3000, 31), (3000, 15)])
def test_samples_lost_while_the_processor_is_held_up_are_counted(online, broker, blocked_ms, most):
    board = online(f"chip.most_counted = {most}", print_raw=True)
    assert (lost_when_held_up(board, blocked_ms) == 0) == (blocked_ms < 250)
    readings = sent(board, broker)
    assert_every_second_is_there(readings)
    assert_reads(readings, 97)


@pytest.mark.parametrize(
    ("fault", "cure", "said"),
    [
        ("del machine.devices[0x57]", "chip.reset(); machine.devices[0x57] = chip", "no sensor"),
        ("chip.reset(); chip.part = 0x11", "chip.part = 0x15", "it gives no samples"),
    ],
)
def test_a_lost_sensor_is_reported_and_recovers(online, broker, fault, cure, said):
    board = online()
    board.run(15)
    board.do(fault)
    board.run(15)
    assert [(each["spo2"], each["reason"]) for each in sent(board, broker)[-5:]] == [(None, "no_sensor")] * 5
    assert board.shown() == ("--", "--")
    board.do(cure)
    board.run(20)
    assert_reads(sent(board, broker), 97)
    assert_every_second_is_there(broker.readings())
    assert board.log.count(said) == board.log.count("the sensor is back") == 1


def test_without_a_finger_it_says_so_and_turns_its_leds_down(online, broker):
    board = online("finger.gains = (10, 15)")
    board.run(15)
    assert_reads(sent(board, broker), 97)
    board.do("finger.present = False")
    board.run(12)
    assert {(each["spo2"], each["reason"]) for each in sent(board, broker)[-5:]} == {(None, "no_finger")}
    assert board.ask("chip.red_current()") == 36


def test_a_clone_board_is_read_rightly_when_the_setting_says_so(online, broker):
    board = online("chip.clone = chip.false_overflow = True; finger.spo2 = 80", swapped=True)
    board.run(20)
    assert_reads(sent(board, broker), 80)
    assert board.ask("node.sampler.lost") == 0


def test_until_its_channels_are_known_a_sensor_gives_no_value(online, broker):
    board = online("chip.clone = True; finger.spo2 = 70", swapped=None)
    board.run(20)
    assert {each["spo2"] for each in sent(board, broker)} == {None}
    assert board.ask("network.hotspot['on']")


def test_a_clinical_probe_is_read_with_ambient_light_taken_off(online, broker):
    board = online(PROBE + "front_end.ambient_uv = 800_000; finger.spo2 = 95", sensor="probe", print_raw=True)
    assert 38 <= lost_when_held_up(board, 400) <= 43
    readings = sent(board, broker)
    assert_reads(readings, 95)
    assert_every_second_is_there(readings)
    assert samples_of(board)[-1] == pytest.approx((76_500, 76_500), rel=0.05)
    board.do("front_end.ambient_uv = 2_500_000")
    board.run(10)
    assert {(each["spo2"], each["reason"]) for each in sent(board, broker)[-5:]} == {(None, "saturated")}


S3 = "machine.become_s3(); machine.wiring.update(sda=8, scl=9, adc=1)\n"


@pytest.mark.parametrize(
    ("prelude", "sensor"),
    [(S3, "max30102"), (S3 + PROBE.replace("machine.levels", "machine.levels, 5, 6"), "probe")],
    ids=["max30102", "probe"],
)
def test_an_esp32_s3_uses_its_own_pins(paired_board, prelude, sensor):
    board = paired_board(prelude + "finger.spo2 = 80", sensor=sensor, pins={"battery": 10})
    board.run(20)
    assert board.shown()[0] in ("79", "80")
    assert board.ask("node.framer.battery, machine.rises[4] > 0") == [60, True]


def test_a_pin_that_the_chip_lacks_is_named(paired_board):
    board = paired_board(S3, pins={"buzzer": 23})
    with pytest.raises(Restarted, match="ESP32S3 has no GPIO 23 for buzzer: build again"):
        board.run(1)


def test_a_probe_can_be_started_again_and_again(paired_board):
    board = paired_board(PROBE, sensor="probe")
    board.run(0.5)
    board.do("for _ in range(300): node.sampler.sensor.start(); board_time.block(2.5)")
    board.run(12)
    assert board.shown()[0] in ("96", "97")


def test_an_uncalibrated_adc_loses_the_battery_level_but_not_the_monitoring(paired_board):
    board = paired_board("machine.adc_calibrated = False", pins={"battery": 35})
    board.run(12)
    assert board.shown()[0] in ("96", "97")
    assert board.ask("node.framer.battery") is None
    assert board.log.count("no battery level") == 1


def test_a_probe_on_an_uncalibrated_adc_is_no_sensor(paired_board):
    board = paired_board(PROBE + "machine.adc_calibrated = False", sensor="probe")
    board.run(3)
    assert board.shown() == ("--", "--")
    assert board.log.count("no sensor") == 1


def test_a_display_that_lost_power_between_two_drawings_comes_back(paired_board):
    board = paired_board()
    board.run(1.5)
    board.do("machine.devices[0x3C].reset()")
    board.run(12)
    assert board.shown()[0] in ("96", "97")


def test_a_fall_goes_at_once_with_ten_seconds_of_wave(online, broker):
    board = online()
    board.run(20)
    board.do("finger.spo2 = 93")
    board.run(15)
    sent(board, broker)
    (frame,) = [frame for frame in broker.frames if "wave" in frame]
    assert frame["spo2"][-1] < 94 <= min(frame["spo2"][:-1], default=94)
    assert len(frame["wave"]["red"]) == len(frame["wave"]["ir"]) == pytest.approx(1000, abs=5)
    assert frame["wave"]["t"] == pytest.approx(frame["t"] + 1000 * len(frame["spo2"]) - 11_000, abs=50)


def test_a_check_in_brings_limits_calibration_and_streaming(online, broker, check_ins):
    check_ins.reply |= {
        "limits": {"spo2_warning": 88.0, "spo2_urgent": 84.0, "spo2_at_once": 80.0},
        "calibration": {"kind": "table", "points": [[n / 20, 106 - 32 * n / 20] for n in range(64)]},
        "stream_wave": True,
    }
    board = online()
    for _ in range(8):
        board.run(5)
        sent(board, broker)
    assert_reads(broker.readings(), 91)
    assert [len(frame["wave"]["ir"]) for frame in broker.frames[-3:]] == pytest.approx([500] * 3, abs=3)
    assert board.ask("machine.rises[4]") == 0
    board.cut_power()
    check_ins.status = 503
    board.power_on().run(30)
    assert board.shown()[0] in ("90", "91")
    assert board.ask("machine.rises[4]") == 0


def test_it_warns_of_low_spo2_with_no_network_and_no_display(paired_board, check_ins):
    check_ins.status = 503
    board = paired_board("network.broken = True; del machine.devices[0x3C]")
    board.run(20)
    assert board.ask("machine.rises[2] + machine.rises[4]") == 0
    board.do("finger.spo2 = 88")
    board.run(25)
    board.press(0.2)
    flashes, beeps = board.ask("machine.rises[2], machine.rises[4]")
    assert flashes == beeps > 5
    board.run(6)
    assert board.ask("machine.rises[2], machine.rises[4]") == [flashes + 10, beeps]


def test_a_low_value_is_sent_even_while_the_time_is_unknown(paired_board, broker, check_ins):
    check_ins.status = 503
    broker.start()
    board = paired_board("finger.spo2 = 88")
    board.run_until(lambda: broker.frames)
    assert "t" not in broker.frames[0]
    assert broker.frames[0]["spo2"][-1] == pytest.approx(88, abs=1)


@pytest.mark.parametrize(("status", "kept"), [(401, True), (410, False)])
def test_only_being_unpaired_erases_the_spool(paired_board, check_ins, status, kept):
    check_ins.status = 503
    board = paired_board()
    board.run(40)
    check_ins.status, asked = status, len(check_ins.reports)
    board.run_until(
        lambda: len(check_ins.reports) > asked + 1 or board.ask("network.hotspot.get('on')"), step=1
    )
    assert board.ask("bool(os.listdir('spool')), bool(load('settings.json')['mqtt'])") == [kept, kept]


def test_the_watchdog_restarts_a_board_whose_sampling_has_stopped(online):
    board = online()
    board.run(70)
    board.do("node.sampler.sensor.poll_ms = 10**7")
    with pytest.raises(Restarted) as stopped:
        board.run(70)
    assert stopped.value.status == 4


def test_a_crash_restarts_the_board_and_keeps_its_readings(paired_board, broker):
    board = paired_board()
    board.run(17.5)
    board.do("chip.read = None")
    with pytest.raises(Restarted) as stopped:
        board.run(1)
    assert stopped.value.status == 3
    board.cut_power()
    assert board.power_on().ask("node.uplink.spool.waiting") == 17


def test_a_board_too_short_of_memory_to_send_restarts(online):
    board = online()
    board.do("oxiward.encode = lambda *_, **__: bytes(10**6)")
    with pytest.raises(Restarted, match="MemoryError") as stopped:
        board.run_until("False", step=5)
    assert stopped.value.status == 3


def test_between_reads_the_processor_sleeps(online):
    board = online()
    before = board.ask("board_time.wakes")
    board.run(10)
    assert board.ask("board_time.wakes") - before < 500
