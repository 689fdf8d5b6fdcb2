"""Whatever the network does, sampling and the alarm go on. All times are on the model's clock."""

import ssl

import pytest
import trustme

from tests.edge.board.test_board import PROBE, assert_every_second_is_there, assert_reads, samples_of, sent
from tests.support.server import eventually

NO_DNS = "board_socket.silent_dns_servers = 3"
NO_INTERNET = "board_socket.internet = False"


@pytest.fixture
def named_board(paired_board, broker, check_ins):
    """Its server and broker are known by name."""

    def make(prelude=""):
        broker.access["host"] = "ward.test"
        server = {"host": "ward.test", "port": check_ins.server_port, "tls": False, "path": ""}
        return paired_board(prelude, server=server)

    return make


@pytest.fixture
def tls_board(paired_board, check_ins):
    """Its check-ins are over TLS."""

    def make(prelude="", trusted=True, **config):
        authority = trustme.CA()
        check_ins.use_tls((authority if trusted else trustme.CA()).issue_cert("127.0.0.1"))
        der = ssl.PEM_cert_to_DER_cert(authority.cert_pem.bytes().decode())
        server = {"host": "127.0.0.1", "port": check_ins.server_port, "tls": True, "path": ""}
        return paired_board(
            f"save('ca.der', {der!r})\n{prelude}", server=server, authorities=["ca.der"], **config
        )

    return make


def now(board):
    return board.ask("board_time.now_us") / 1e6


def run_online(board, seconds):
    """In short steps, so that the real servers keep up."""
    board.run_until(f"board_time.now_us > {round((now(board) + seconds) * 1e6)}", step=0.1)


def unaccounted_samples(board):
    """Those that were due since power-on, and neither read nor counted as lost."""
    board.run_until("chip.registers[8] >> 5 == 2", step=0.05)
    return 100 * now(board) - board.ask("node.sampler.lost") - len(samples_of(board))


def seconds_to_beep(board, spo2):
    assert board.ask("machine.rises[4]") == 0
    board.do(f"finger.spo2 = {spo2}")
    fell_at = now(board)
    board.run_until("machine.rises[4]", step=0.1)
    return now(board) - fell_at


def test_with_look_ups_that_block_for_21_s_no_reading_is_lost_and_a_fall_beeps_within_20_s(
    named_board, broker
):
    board = named_board(NO_DNS)
    board.run(62)
    assert board.ask("board_thread.alive")  # the fall begins in the middle of a look-up
    assert seconds_to_beep(board, 80) < 20
    board.run(120)
    assert board.ask("board_socket.look_ups") > 8
    assert board.ask("node.uplink.trouble") == "the name ward.test was not found"

    broker.start()
    board.do("board_socket.silent_dns_servers = 0")
    board.run_until("node.uplink.online and bool(node.clock.offset)", step=0.5)
    readings = sent(board, broker)
    assert [each["t"] - readings[0]["t"] for each in readings] == list(range(0, 1000 * len(readings), 1000))
    assert len(readings) == pytest.approx(now(board), abs=6)
    assert None not in [each["spo2"] for each in readings[12:62] + readings[80:]]
    assert board.ask("node.sampler.lost, node.uplink.spool.dropped") == [0, 0]


def test_the_models_look_up_would_starve_sampling_if_it_were_called_directly(paired_board):
    board = paired_board()
    board.run(5)
    board.do("board_socket.silent_dns_servers = 2; board_socket.getaddrinfo('ward.test', 80)")
    board.run(1)
    assert board.ask("node.sampler.lost") == pytest.approx(1400 - 32, abs=10)


def test_a_name_that_only_the_last_dns_server_knows_is_found(named_board, broker):
    broker.start(listen=False)
    board = named_board("board_socket.silent_dns_servers = 2")
    board.run(13)
    assert not board.ask("board_socket.connects")
    board.run_until("node.uplink.online", step=0.1)
    assert board.ask("board_socket.look_ups, node.sampler.lost") == [2, 0]


def test_a_known_address_is_used_while_dns_is_down_and_replaced_when_it_moves(named_board, broker):
    board = named_board("board_socket.names['ward.test'] = '127.0.0.2'")
    board.run(1)
    board.do(NO_DNS)
    run_online(board, 45)
    assert "not found" not in board.log
    broker.start(listen=False)
    board.do("board_socket.silent_dns_servers, board_socket.names['ward.test'] = 0, '127.0.0.1'")
    board.run_until("node.uplink.online", step=2)


def test_a_board_with_no_memory_for_a_look_up_goes_on_and_tries_again(named_board, broker):
    broker.start(listen=False)
    board = named_board("board_thread.has_memory = False")
    board.run(14)
    assert (board.ask("node.uplink.trouble"), board.shown()[1]) == ("can't create thread", "72")
    board.do("board_thread.has_memory = True")
    board.run_until("node.uplink.online", step=1)


def test_connections_that_are_never_answered_hold_nothing_up(tls_board):
    board = tls_board(NO_INTERNET)
    board.run(14)
    assert board.ask("chip.registers[8] >> 5") == 2  # waiting is no stall, so the chip is not slowed
    assert seconds_to_beep(board, 80) < 20
    board.run_until("board_socket.connects > 2")
    assert board.ask("node.sampler.lost") == 0


def test_looking_for_networks_loses_no_samples(paired_board):
    board = paired_board()
    board.run(1)
    board.press(5.5)
    board.run_until("network.hotspot.get('on')")
    assert board.ask("node.sampler.lost") == 0


@pytest.mark.parametrize(("handshake_ms", "pulse"), [(1200, 72), (2400, 150), (2560, 72)])
def test_a_max30102_keeps_its_samples_through_handshakes(tls_board, broker, check_ins, handshake_ms, pulse):
    broker.start()
    prelude = f"board_socket.handshake_ms = {handshake_ms}; finger.pulse = {pulse}; finger.spo2 = 95"
    board = tls_board(prelude, check_in_s=10, print_raw=True)
    board.run(0.1)
    unaccounted = unaccounted_samples(board)
    board.run_until("bool(node.clock.offset)", step=0.1)
    check_ins.reply["server_time_ms"] = None  # its clock stands still
    run_online(board, 55)
    assert board.ask("board_socket.handshakes") >= 4
    readings = sent(board, broker)
    assert_every_second_is_there(readings)
    assert [(each["spo2"], each["pulse"]) for each in readings[15:]] == [
        (pytest.approx(95, abs=1), pytest.approx(pulse, abs=3))
    ] * len(readings[15:])
    assert not any(each["irregular"] for each in readings)
    assert board.ask("node.sampler.lost, node.sampler.sensor.rate") == [0, pytest.approx(100, abs=0.6)]
    assert unaccounted_samples(board) == pytest.approx(unaccounted, abs=15)


def test_what_a_slower_handshake_loses_is_counted(tls_board, broker):
    broker.start()
    board = tls_board("board_socket.handshake_ms = 4000", print_raw=True)
    board.run(0.1)
    unaccounted = unaccounted_samples(board)
    run_online(board, 25)
    lost = board.ask("node.sampler.lost")
    assert lost == pytest.approx(400 - 256, abs=10)
    assert unaccounted_samples(board) == pytest.approx(unaccounted, abs=15)
    assert_reads(sent(board, broker), 97)


@pytest.mark.parametrize(
    ("prelude", "sensor"), [("", "max30102"), (PROBE, "probe")], ids=["max30102", "probe"]
)
def test_a_certificate_that_is_refused_again_and_again_does_not_hold_up_the_alarm(tls_board, prelude, sensor):
    board = tls_board(prelude, trusted=False, sensor=sensor)
    run_online(board, 15)
    assert seconds_to_beep(board, 80) < 20
    board.run_until("board_socket.handshakes > 3")
    board.run(1)
    if sensor == "probe":  # a handshake may have ended that second, before the sampler's turn
        board.run_until("node.sampler.lost >= 200 * board_socket.handshakes - 20")
    lost, handshakes = board.ask("node.sampler.lost, board_socket.handshakes")
    assert lost == (pytest.approx(200 * handshakes, abs=20) if sensor == "probe" else 0)
    assert lost < 0.2 * 100 * now(board)


def test_after_a_power_cut_at_the_broker_its_last_15_s_of_frames_come_again(paired_board, broker):
    broker.start()
    board = paired_board()
    board.run_until("node.uplink.online and bool(node.clock.offset)", step=0.01)
    for _ in range(8):
        board.run(5)
        before = sent(board, broker)
    broker.stop()
    broker.frames.clear()
    board.run(90)  # long enough for all to go to flash
    broker.start()
    board.run_until("node.uplink.online", step=1)
    board.run_until("not node.uplink.spool.waiting", step=0.01)
    acked = board.ask("node.uplink.acked")
    eventually(lambda: broker.frames and broker.readings()[-1]["t"] == before[0]["t"] + 1000 * (acked - 1))
    after = broker.readings()
    repeats = [each for each in after if each["t"] <= before[-1]["t"]]
    assert 15 <= len(repeats) <= 25
    assert repeats == before[-len(repeats) :]
    assert_every_second_is_there(after)
