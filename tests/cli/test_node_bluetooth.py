"""`oxiward node --bluetooth`, by real bleak, against oximeters played by bumble and a real ward."""

import json
import os
import stat
import sys

import pytest

from oxiward_edge.bridge import Sighting
from oxiward_edge.frames.records import REASONS
from oxiward_lab.node import computer, oximeter_choice
from tests.support.needs import ROOT
from tests.support.server import Receiver, Server, Service, eventually
from tests.support.signals import oxiward

MINE, NEIGHBOURS = "F0:00:00:00:00:01", "F0:00:00:00:00:02"


class Home:
    def __init__(self, folder):
        self.folder, self.readers = folder, []
        self.oximeters = {
            MINE: {"protocol": "viatom", "on": True, "spo2": 97},
            NEIGHBOURS: {"protocol": "standard", "on": True, "spo2": 100},
        }
        self.change()

    def change(self, radio=True, **mine):
        self.oximeters[MINE] |= mine
        (self.folder / "air.new").write_text(json.dumps({"radio": radio, "oximeters": self.oximeters}))
        (self.folder / "air.new").replace(self.folder / "air.json")

    def start(self, *arguments):
        command = [sys.executable, "-m", "tests.cli.bumble_radio", self.folder, "node", "--bluetooth"]
        command += ["--state-dir", self.folder / "state", *arguments]
        self.readers.append(Service(command, self.folder / f"{len(self.readers)}.log", cwd=ROOT).launch())
        return self.readers[-1]

    def sent(self, spo2):
        """The pulses of the packets that went with that SpO2."""
        path = self.folder / "sent.jsonl"
        lines = map(json.loads, path.read_text().splitlines() if path.exists() else [])
        return [pulse for _, value, pulse in lines if value == spo2]


@pytest.fixture
def home(tmp_path):
    yield (home := Home(tmp_path))
    for reader in home.readers:
        reader.kill()


def test_a_computer_goes_from_a_code_through_a_fall_and_a_time_offline(home, tmp_path):
    with Server(tmp_path / "ward") as server, Receiver() as hook:
        server.add_webhook(hook)
        patient = server.enrol()
        first_time = [
            "--server",
            server.url,
            "--code",
            server.pairing_code(patient),
            "--oximeter",
            MINE.lower(),
        ]
        reader = home.start(*first_time)

        def shown():
            return server.get(f"/api/v1/patients/{patient}")

        eventually(lambda: (shown()["latest"] or {}).get("spo2") == 97, what=lambda: reader.log)
        home.change(spo2=82)
        hook.wait_for("alert.opened", kind="spo2_low", severity="urgent", patient_id=patient)
        route = f"/api/v1/devices/{shown()['device']['id']}"
        device = eventually(lambda: (report := server.get(route)["report"])["reader"] and report)
        assert (device["reader"], device["oximeter"]) == (
            "computer",
            "Viatom O2Ring or Checkme O2 (O2Ring 0001)",
        )

        server.kill()
        home.change(spo2=91)
        eventually(lambda: len(home.sent(91)) >= 3)
        home.change(on=False)
        eventually(lambda: "no link to the oximeter" in reader.log)
        assert reader.stop() == 0
        assert "will be sent at the next start" in reader.log
        assert stat.S_IMODE((tmp_path / "state" / "settings.json").stat().st_mode) == 0o600

        # The same command again, as from a service: the code is spent, and the oximeter is still off.
        server.start()
        reader = home.start(*first_time)

        def stored(spo2):
            return [each["raw_pulse"] for each in server.readings(patient) if each["raw_spo2"] == spo2]

        eventually(lambda: server.readings(patient)[-1]["reason"] == "no_link", what=lambda: reader.log)
        eventually(lambda: stored(91) == home.sent(91), what=lambda: (stored(91), home.sent(91)))
        home.change(on=True, held=True, spo2=96)
        eventually(lambda: stored(96))
        assert not home.sent(100)

        assert (
            "Another reader is using"
            in oxiward("node", "--bluetooth", "--state-dir", tmp_path / "state").stderr
        )
        server.pair(patient)
        reader.kill()
        reader = home.start()
        assert reader.process.wait(60) == 1
        assert "was unpaired" in reader.log


def test_no_oximeter_is_taken_unless_a_person_chose_it(home):
    reader = home.start("--server", "http://127.0.0.1:9", "--code", "AAAA-AAAA")
    assert reader.process.wait(60) == 1
    assert "with --oximeter ADDRESS" in reader.log
    assert MINE in reader.log and "PM100: Standard Bluetooth oximeter" in reader.log


class Heard:
    async def scan(self):
        return [Sighting(NEIGHBOURS, "Theirs\x1b[2J", "BerryMed", -40), Sighting(MINE, "", "BerryMed", -70)]


def test_at_a_terminal_it_asks_until_it_gets_a_number_from_the_list(monkeypatch, capsys):
    far, near = os.openpty()
    os.write(far, b"\n3\n2\n")
    with open(far), open(near) as terminal:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdin", terminal)
        assert oximeter_choice.choose(Heard(), "choose").address == MINE
    printed = capsys.readouterr().out
    assert printed.count("Type a number") == 2 and "\x1b" not in printed


def test_bad_input_is_named(tmp_path, monkeypatch):
    async def refuse(*_, **__):
        raise FileNotFoundError("no D-Bus")

    monkeypatch.setattr("bleak.BleakScanner.discover", refuse)
    state = ["--bluetooth", "--state-dir", tmp_path]
    for arguments, cause in [
        (state, "give --server and --code"),
        ([*state, "--server", "ward"], "not a server's address"),
        ([*state, "--server", "http://127.0.0.1:9"], "not paired"),
        ([*state, "--replay", "a.csv"], "takes none of"),
        ([*state, "--list"], "Bluetooth cannot be used (no D-Bus)"),
        (state, "give --server and --code"),  # an address that led nowhere is not remembered
        (["--list"], "need --bluetooth"),
    ]:
        done = oxiward("node", *arguments)
        assert (done.exit_code, cause in done.stderr) == (1, True), (arguments, done.stderr)
    monkeypatch.setitem(sys.modules, "bleak", None)
    assert 'pip install ".[bluetooth]"' in oxiward("node", *state).stderr


def test_each_reason_of_an_oximeter_has_advice_at_the_terminal():
    assert computer.ADVICE.keys() == set(REASONS) - {None, "saturated"}
