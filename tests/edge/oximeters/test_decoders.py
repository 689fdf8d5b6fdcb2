import json

import pytest

from oxiward_edge.oximeters.stream import Stream
from oxiward_edge.oximeters.table import OXIMETERS, by_advertisement, by_characteristic
from tests.support import oximeters as made
from tests.support.oximeters import CONTINUOUS, PROTOCOLS, SPOT_CHECK, plx_continuous, plx_spot_check


def one(source, packet):
    stream = Stream(PROTOCOLS[source].characteristic if source in PROTOCOLS else source)
    (reading,) = stream.add(0, packet) + stream.flush()
    return reading


def values(reading):
    return reading.spo2, reading.pulse, reading.reason


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_value_comes_through_and_no_finger_is_no_value(protocol, run_cases):
    kind = PROTOCOLS[protocol]
    given = [(20 + index % 81, pulse) for index, pulse in enumerate(range(25, 251))] + [(None, None)]
    (readings,) = run_cases(
        [(kind.characteristic, [(1000 * n, kind.packet(*each)) for n, each in enumerate(given)])]
    )
    assert [(each["spo2"], each["pulse"]) for each in readings[:-1]] == [
        (10 * a, 10 * b) for a, b in given[:-1]
    ]
    assert [readings[-1][name] for name in ("spo2", "pulse", "pi", "reason")] == [
        None,
        None,
        None,
        "no_finger",
    ]


@pytest.mark.parametrize(
    ("source", "packet", "pi", "battery"),
    [
        ("standard", plx_continuous(97, 72, 1.25, fast=(80, 99), slow=(99, 50)), 125, None),
        ("standard", plx_continuous(97, 72, 12, status=None, sensor=None), 1200, None),
        (SPOT_CHECK, plx_spot_check(97, 72, 0.4), 40, None),
        ("creative", made.creative_battery(0) + made.creative(97, 72, 20, battery_level=0), 2000, 10),
        ("creative", made.creative_wave() + made.creative(97, 72, battery_level=0), 250, None),
        ("viatom", made.viatom(97, 72, 0.7, battery=14), 70, 14),
        ("viatom", made.viatom(97, 72, 0.7, battery=14, wave=range(125)), 70, 14),
        ("viatom", made.viatom(97, 72, 0.7, battery=14, wave=()), 70, 14),
        ("nonin", made.nonin(97, 72, 3.21, status=0x34), 321, 10),
        ("nonin", b"\x0c" + made.nonin(97, 72, volts=2.2)[1:] + b"\0\0", 250, 20),
        ("jumper", made.jumper(97, 72, 9.9), 990, None),
    ],
)
def test_perfusion_and_battery_are_kept(source, packet, pi, battery):
    reading = one(source, packet)
    assert (*values(reading), reading.pi, reading.battery) == (970, 720, None, pi, battery)


@pytest.mark.parametrize("mark", [0x07FF, 0x0800, 0x07FE, 0x0802, 0x0801, 0])
def test_each_mark_of_no_value_costs_only_its_own_field(mark):
    mark, spo2, pulse = mark.to_bytes(2, "little"), made.sfloat(85.5), made.sfloat(72)
    assert values(one("standard", b"\0" + mark + pulse)) == (None, 720, "no_finger")
    assert values(one("standard", b"\0" + spo2 + mark)) == (855, None, None)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        *(({"status": bit}, "not_live") for bit in (made.DEMONSTRATION, made.TEST, made.STORED)),
        *(({"status": bit}, "settling") for bit in (made.CALIBRATING, made.UNAVAILABLE)),
        ({"status": made.INVALID | made.VALIDATED}, "fault"),
        *(({"sensor": bit}, "fault") for bit in (made.MALFUNCTION, made.UNKNOWN_SENSOR, made.SENSOR_FAULT)),
        ({"sensor": made.DISCONNECTED}, "no_sensor"),
        ({"sensor": made.NOT_ON_USER}, "no_finger"),
    ],
)
def test_what_is_not_the_patients_live_value_is_no_reading(flags, reason):
    for spo2 in (98, 80):
        for reading in (
            one(CONTINUOUS, plx_continuous(spo2, 72, 2, fast=(spo2, 72), **flags)),
            one(SPOT_CHECK, plx_spot_check(spo2, 72, 2, **flags)),
        ):
            assert (*values(reading), reading.pi, reading.spot) == (None, None, reason, None, False)


@pytest.mark.parametrize(
    ("source", "packet", "reason"),
    [
        ("berrymed", made.berrymed(98, 72, no_finger=True), "no_finger"),
        ("berrymed", made.berrymed(98, 72, unplugged=True), "no_sensor"),
        ("berrymed", made.berrymed(98, 72, no_signal=True), "weak"),
        ("creative", made.creative(98, 72, status=2), "no_finger"),
        ("viatom", made.viatom(255, 255), "settling"),
        ("viatom", made.viatom(0, 0), "settling"),
        ("nonin", made.nonin(None, None, status=0x12), "weak"),
        ("standard", plx_continuous(None, None, sensor=made.ERRATIC), "moving"),
        ("standard", plx_continuous(127, 72), "fault"),
    ],
)
def test_a_makers_flag_gives_its_reason(source, packet, reason):
    assert values(one(source, packet)) == (None, None, reason)


@pytest.mark.parametrize(
    ("source", "packet"),
    [
        ("standard", lambda spo2: plx_continuous(spo2, 72, status=made.QUESTIONABLE)),
        ("standard", lambda spo2: plx_continuous(spo2, 72, sensor=made.INADEQUATE)),
        ("standard", lambda spo2: plx_continuous(spo2, 72, sensor=made.NO_PULSATION)),
        ("standard", lambda spo2: plx_continuous(spo2, 72, sensor=made.DISPLACED)),
        ("berrymed", lambda spo2: made.berrymed(spo2, 72, searching=True)),
        ("creative", lambda spo2: made.creative(spo2, 72, status=4)),
        ("nonin", lambda spo2: made.nonin(spo2, 72, status=0x1C)),
    ],
)
def test_a_doubted_value_can_show_a_fall_but_never_health(source, packet):
    assert one(source, packet(94)).spo2 is None
    assert ((low := one(source, packet(93))).spo2, low.settled) == (930, False)


def test_settled_is_what_the_oximeter_says():
    assert [
        one("standard", plx_continuous(97, 72, status=s)).settled
        for s in (made.ONGOING, made.EARLY, made.QUALIFIED)
    ] == [None, False, True]
    assert [one("nonin", made.nonin(97, 72, status=status)).settled for status in (0x10, 0x14)] == [
        False,
        True,
    ]
    check = one(SPOT_CHECK, plx_spot_check(97, 72, sensor=made.LOW_PERFUSION))
    assert (check.spo2, check.spot, check.settled) == (970, True, True)


@pytest.mark.parametrize(
    ("source", "packet"),
    [
        ("jumper", b"\x80\x20" + made.jumper(97, 72)),
        ("viatom", made.viatom_frame(0x55, 1, made.viatom(97, 72)[7:-1])),
        ("viatom", made.viatom_frame(0x55, 0, b'{"CurBAT": "97%", "CurState": "0"}')),
        ("creative", made.creative_wave((97, 72, 0, 20, 0))),
        ("creative", made.creative_frame(0xF0, 1, made.creative(97, 72)[5:-1])),
    ],
)
def test_other_messages_are_no_reading(source, packet):
    stream = Stream(PROTOCOLS[source].characteristic)
    assert stream.add(0, packet) + stream.flush() == []


def test_the_table_is_plain_data_and_finds_each_oximeter():
    assert json.loads(json.dumps(OXIMETERS)) == list(OXIMETERS)
    assert {entry["id"] for entry in OXIMETERS} == PROTOCOLS.keys()
    for key, kind in PROTOCOLS.items():
        entry = by_advertisement(kind.name, [kind.service] * kind.advertises_service, [])
        assert entry is by_characteristic(kind.characteristic.upper())
        assert (entry["id"], entry["service"], entry["write"]) == (key, kind.service, kind.commands_to)
    assert by_advertisement("", [], [0xF34E])["id"] == "viatom"
    assert by_advertisement("Desk", ["ff12", "180d"], [76]) is None
    assert by_characteristic("0x2A5E") is by_characteristic("2a5f") is not None
