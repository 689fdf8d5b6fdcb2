"""Public captures from real oximeters, which are not in this repository."""

import json

import pytest

from oxiward_edge.oximeters.checked import decode_creative
from oxiward_edge.oximeters.table import OXIMETERS, by_characteristic
from tests.support.needs import recordings
from tests.support.oximeters import CONTINUOUS, PROTOCOLS, SPOT_CHECK, creative

CHARACTERISTICS = {
    "plx_spot_check": SPOT_CHECK,
    "plx_continuous": CONTINUOUS,
    "pc60fw": PROTOCOLS["creative"].characteristic,
    "viatom_oxy": PROTOCOLS["viatom"].characteristic,
    "jumper": PROTOCOLS["jumper"].characteristic,
    "contec_cms50d_bt": PROTOCOLS["contec"].characteristic,
}
NOON = 1_797_768_000_000


@pytest.fixture(scope="module")
def entries():
    path = recordings().parent / "bluetooth" / "packets.json"
    if not path.is_file():
        pytest.skip(f"no captures at {path}")
    return json.loads(path.read_text())


def test_every_capture_decodes_whole_and_byte_by_byte(entries, run_cases):
    captures = [each for each in entries if each["origin"] != "command"]
    by_hex = {each["hex"]: each["means"] for each in captures}
    assert len(captures) >= 12
    for size in (100, 1):
        cases = [
            (
                CHARACTERISTICS[each["protocol"]],
                [(NOON, bytes.fromhex(each["hex"])[at : at + size]) for at in range(0, 100, size)],
            )
            for each in captures
        ]
        for capture, readings in zip(captures, run_cases(cases), strict=True):
            # A notification of several frames means what its first does.
            means = next(means for start, means in by_hex.items() if capture["hex"].startswith(start))
            if "spo2" not in means:
                assert readings == [], capture
                continue
            (reading,) = readings
            assert reading["at"] == NOON  # never the oximeter's own date
            for name, scale in (("spo2", 10), ("pulse", 10), ("pi", 100)):
                assert reading[name] == (round(means[name] * scale) if means.get(name) else None), capture
            assert reading["battery"] == means.get("battery", reading["battery"])
            assert reading["spot"] == (capture["protocol"] == "plx_spot_check")
            assert reading["reason"] == (None if means["spo2"] else "no_finger")


def test_the_captured_battery_frame_is_a_full_battery_and_a_cut_frame_is_carried_over(entries):
    (battery,) = (each["hex"] for each in entries if "battery, level 3" in each["means"].get("kind", ""))
    assert [each.battery for each in decode_creative(bytes.fromhex(battery))[0]] == [100]
    (packed,) = (each["hex"] for each in entries if "first byte of a third" in each["means"].get("note", ""))
    _, rest = decode_creative(bytes.fromhex(packed))
    assert [each.spo2 for each in decode_creative(rest + creative(88, 70)[1:])[0]] == [880]


def test_the_tables_commands_are_the_captured_ones(entries):
    commands = {command for entry in OXIMETERS for command in (*entry["start"], entry["poll"])}
    unsupported = {
        each["protocol"] for each in entries if each["origin"] == "command" and each["hex"] not in commands
    }
    assert unsupported == {"choicemmed_ichoice"}
    assert by_characteristic("cd04") is None
