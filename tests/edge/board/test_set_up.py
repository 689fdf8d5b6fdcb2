"""From a new board to an alert on the real server, over TLS."""

import html
import socket
import time

import pytest
import trustme

from tests.edge.bench import HOME, Phone
from tests.support.server import Server, eventually
from tests.support.signals import oxiward


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ward")
    authority = trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    with Server(
        folder, ca=folder / "ca.pem", tls_cert=folder / "cert.pem", tls_key=folder / "key.pem"
    ) as ward:
        yield ward


@pytest.fixture
def new_board(server, board_with, tmp_path):
    def make(prelude="", memory=(), url=server.url, ca=server.ca, **config):
        built = oxiward("firmware", "build", "--server", url, "--ca", ca, "--out", tmp_path / "bundle")
        assert built.exit_code == 0, built.stderr
        return Phone(board_with(tmp_path / "bundle", **config).power_on(prelude, *memory))

    return make


@pytest.mark.parametrize(
    "memory", [(100 * 1024, True), (144 * 1024, False)], ids=["from ROMFS", "from files"]
)
def test_a_new_board_goes_from_the_set_up_page_to_an_alert(server, new_board, memory):
    patient = server.enrol()
    phone = new_board("chip.clone = True", memory)
    board = phone.board
    assert "Café 家 &amp; &lt;co&gt;" in phone.page()
    code = server.pairing_code(patient).lower()
    assert "All set" in phone.submit(code=f" {code} ", light=phone.light())
    board.run_until("not network.hotspot['on'] and node.uplink.online")
    board.run(15)
    board.do("finger.spo2 = 88")
    board.run(25)
    board.run_until("not node.uplink.spool.waiting", step=0.01)

    (alert,) = eventually(lambda: [a for a in server.alerts(patient) if a["severity"] == "urgent"])
    assert (alert["kind"], alert["value"]) == ("spo2_low", pytest.approx(88, abs=1))
    (wave, *_) = server.get(f"/api/v1/patients/{patient}/waves", after=0)["items"]
    assert len(wave["ir"]) == pytest.approx(1000, abs=5)
    assert board.ask("load('settings.json')['mqtt']['tls']") is True
    assert "memory" not in board.log

    board.cut_power()
    board.power_on("chip.clone = True", *memory).run_until("node.uplink.online", step=0.05)
    assert not board.ask("network.hotspot")

    # A long press changes the network while monitoring goes on, and keeps the pairing.
    board.do("network.in_range[b'Gro\\xdf'] = ''")
    board.press(5.5)
    board.run(12)
    assert "Groß" in phone.page()
    assert "All set" in phone.submit(network=b"Gro\xdf".hex(), password="")
    assert board.shown()[0] in ("96", "97")

    device = server.get(f"/api/v1/patients/{patient}")["device"]["id"]
    board.run_until("not network.hotspot['on']")
    assert server.client.delete(f"/api/v1/devices/{device}").is_success
    board.run_until("node.uplink is None and network.hotspot['on']", step=20)
    assert "memory" not in board.log


def test_a_home_whose_router_is_at_the_hotspots_default_address_can_pair(server, new_board):
    phone = new_board("network.home_range = '192.168.4.'", swapped=False)
    assert "All set" in phone.submit(code=server.pairing_code(server.enrol()))
    assert phone.board.ask("network.hotspot_address") == "203.0.113.1"


def test_the_page_says_plainly_what_went_wrong(server, new_board):
    phone = new_board("del machine.devices[0x57]")
    assert "gives no light" in phone.submit(code="AAAA-AAAA", light=phone.light())
    phone.board.do("machine.devices[0x57] = chip")
    phone.board.run(1)
    assert "Type the pairing code" in phone.submit(light=phone.light())
    assert phone.board.ask("load('settings.json')['swapped_max30102']") is False
    assert "could not join Café 家 & <co>: the password is wrong" in phone.submit(code="A", password="guess")
    assert "<b>Attic: it was not found" in phone.submit(code="A", other="<b>Attic")
    assert "code is not known" in phone.submit(code='AAAA"AAA')
    assert 'value="AAAA&quot;AAA"' in phone.page()
    assert HOME[1] not in html.unescape(phone.page()) + phone.board.log
    used = server.pairing_code(server.enrol())
    server.post("/api/v1/devices/pair", code=used, hardware_id="another")
    assert "another device used it" in phone.submit(code=used, password="")
    assert phone.client.post(phone.url, data={"password": "x" * 800}).status_code == 413


@pytest.mark.parametrize("fault", ["authority", "name"])
def test_a_wrong_certificate_is_refused(server, new_board, tmp_path, fault):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    wrong = (
        {"ca": tmp_path / "other.pem"}
        if fault == "authority"
        else {"url": f"https://localhost:{server.port}"}
    )
    phone, patient = new_board(swapped=False, **wrong), server.enrol()
    assert "certificate is not one that this device trusts" in phone.submit(code=server.pairing_code(patient))
    assert server.get(f"/api/v1/patients/{patient}")["device"] is None


def test_a_broker_with_a_wrong_certificate_is_refused(server, new_board, tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    settings = repr({"version": 1, "mqtt": server.pair().mqtt})
    board = new_board(f"save('settings.json', json.dumps({settings}))", ca=tmp_path / "other.pem").board
    assert "certificate" in board.run_until("node.uplink.trouble")
    assert board.ask("node.uplink.acked") == 0


def test_a_certificate_newer_than_the_bundle_is_accepted_once_the_date_is_learned(server, new_board):
    renewed = int(time.time()) - 3600
    phone = new_board(
        f"DatedContext.valid_from = {renewed}", swapped=False, built_ms=1000 * (renewed - 10**7)
    )
    assert "All set" in phone.submit(code=server.pairing_code(server.enrol()))


def test_every_name_and_address_leads_to_the_page(new_board):
    phone = new_board(hotspot_password="ward 7 west")
    assert phone.board.ask("network.hotspot") == {
        "on": True,
        "ssid": "Oxiward-BEEF",
        "security": 3,
        "key": "ward 7 west",
    }
    assert phone.client.get(phone.url + "generate_204").headers["location"] == phone.url
    with socket.socket(type=socket.SOCK_DGRAM) as asker:
        asker.settimeout(30)
        asker.connect(("127.0.0.1", phone.board.dns_port))
        question = b"\x12\x34\1\0\0\1\0\0\0\0\0\0\7example\4test\0\0%b\0\1"
        for query in b"short", question % b"\1", question % b"\x1c":
            asker.send(query)
        phone.board.run(0.5)
        address, nothing = asker.recv(512), asker.recv(512)
    assert (address[:2], address[6:8], address[-4:]) == (b"\x12\x34", b"\0\1", bytes([127, 0, 0, 1]))
    assert nothing[6:8] == b"\0\0"


def test_a_sensor_test_that_nobody_answers_ends_and_monitoring_returns(paired_board):
    own = "dict(load('settings.json'), swapped_max30102=False)"
    board = paired_board(f"chip.speed = 25; save('settings.json', json.dumps({own}))", swapped=None)
    board.run(1)
    board.press(5.5)
    phone = Phone(board)
    phone.client.post(phone.url, data={"again": "test"})
    board.run(3)
    assert (phone.light(), board.shown()[0]) == ("blinking", "--")
    board.run(630)
    assert not board.ask("network.hotspot['on']")
    assert board.shown()[0] in ("96", "97")
