"""Makes the packets of each Bluetooth oximeter, from its protocol's description. It uses no decoder.

Values are in the units of a display: percent and beats a minute. None is the maker's mark for no value.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass

# Bits of the standard service's measurement status, then of its sensor status.
ONGOING, EARLY, VALIDATED, QUALIFIED, STORED, DEMONSTRATION, TEST = (1 << bit for bit in range(5, 12))
CALIBRATING, UNAVAILABLE, QUESTIONABLE, INVALID = (1 << bit for bit in range(12, 16))
MALFUNCTION, INADEQUATE, LOW_PERFUSION, ERRATIC, NO_PULSATION = (1 << bit for bit in (1, 3, 5, 6, 7))
NOT_ON_USER, UNKNOWN_SENSOR, DISPLACED, SENSOR_FAULT, DISCONNECTED = (1 << bit for bit in range(11, 16))


def sig_uuid(short):
    return f"0000{short:04x}-0000-1000-8000-00805f9b34fb"


CONTINUOUS, SPOT_CHECK = sig_uuid(0x2A5F), sig_uuid(0x2A5E)


def sfloat(value):
    if value is None:
        return struct.pack("<H", 0x07FF)
    places = next(places for places in range(3) if round(value, places) == value)
    return struct.pack("<H", (-places & 15) << 12 | round(value * 10**places))


def _plx(spo2, pulse, optional):
    flags = sum(1 << bit for bit, field in enumerate(optional) if field is not None)
    return bytes([flags]) + sfloat(spo2) + sfloat(pulse) + b"".join(filter(None, optional))


def _plx_ending(status, sensor, pi):
    return [
        None if status is None else status.to_bytes(2, "little"),
        None if sensor is None else sensor.to_bytes(3, "little"),
        None if pi is None else sfloat(pi),
    ]


def plx_continuous(spo2, pulse, pi=None, status=ONGOING, sensor=0, fast=None, slow=None):
    """`fast` and `slow` are further pairs of SpO2 and pulse."""
    pairs = [pair and sfloat(pair[0]) + sfloat(pair[1]) for pair in (fast, slow)]
    return _plx(spo2, pulse, [*pairs, *_plx_ending(status, sensor, pi)])


def plx_spot_check(spo2, pulse, pi=None, status=ONGOING, sensor=0, dated=True):
    stamp = struct.pack("<H5B", 2017, 1, 1, 0, 5, 0) if dated else None
    return _plx(spo2, pulse, [stamp, *_plx_ending(status, sensor, pi)])


def _remainder(bits, polynomial):
    """A CRC by long division."""
    number = int(bits + "0" * 8, 2)
    while number.bit_length() > 8:
        number ^= polynomial << number.bit_length() - 9
    return number


def creative_frame(group, kind, data):
    frame = bytes([0xAA, 0x55, group, len(data) + 2, kind, *data])
    reflected = _remainder("".join(f"{byte:08b}"[::-1] for byte in frame), 0x131)
    return frame + bytes([int(f"{reflected:08b}"[::-1], 2)])


def creative(spo2, pulse, pi=2.5, status=0, battery_level=3):
    values = struct.pack("<BHBBB", spo2 or 0, pulse or 0, round(pi * 10), status, battery_level << 6)
    return creative_frame(0x0F, 1, values)


def creative_wave(samples=(60, 70, 80, 70, 60)):
    return creative_frame(0x0F, 2, samples)


def creative_battery(level):
    return creative_frame(0xF0, 3, [level])


def viatom_frame(lead, word, data=b""):
    frame = struct.pack("<BBBHH", lead, word, word ^ 0xFF, 0, len(data)) + data
    return frame + bytes([_remainder("".join(f"{byte:08b}" for byte in frame), 0x107)])


def viatom(spo2, pulse, pi=2.5, battery=80, wave=None):
    """The answer to command 0x17 or, with a `wave`, to 0x1B."""
    values, worn = struct.pack("<BH", spo2 or 0, pulse or 0), spo2 is not None
    if wave is None:
        return viatom_frame(0x55, 0, values + bytes([0, 0, 0, 0, battery, 0, 0, round(pi * 10), worn, 0]))
    more = struct.pack("<4B3xH", battery, 0, round(pi * 10), worn, len(wave))
    return viatom_frame(0x55, 0, values + more + bytes(wave))


def berrymed(spo2, pulse, no_signal=False, unplugged=False, no_finger=False, searching=False):
    absent = spo2 is None and pulse is None
    pulse = 255 if pulse is None else pulse
    first = 0x80 | unplugged << 5 | no_signal << 4 | 6
    third = pulse >> 7 << 6 | searching << 5 | no_finger << 4 | 7
    return bytes([first, 0 if absent else 50, third, pulse & 0x7F, 127 if spo2 is None else spo2])


def nonin(spo2, pulse, pi=2.5, status=None, volts=2.9, second=0):
    """By default a value has passed SmartPoint, with the finger placed well."""
    status = (0 if spo2 is None else 0x14) if status is None else status
    values = (127 if spo2 is None else spo2, 511 if pulse is None else pulse)
    return struct.pack(">BBBHHBH", 10, status, round(volts * 10), round(pi * 100), second, *values)


def jumper(spo2, pulse, pi=2.5):
    if spo2 is None:
        return bytes([0x81, 255, 127, 0])
    return bytes([0x81, pulse, spo2, round(pi * 10)])


def contec(spo2, pulse):
    pulse = 255 if pulse is None else pulse
    frame = [0xEB, 1, 4 | pulse >> 7 << 1, pulse & 0x7F, 127 if spo2 is None else spo2, 0x7F, 0]
    return bytes([*frame, sum(frame) % 128])


@dataclass(frozen=True)
class Protocol:
    name: str
    """As it is advertised."""
    service: str
    characteristic: str
    packet: Callable[..., bytes]
    advertises_service: bool = True
    manufacturer: int | None = None
    commands_to: str | None = None
    starts_on: bytes | None = None
    """It is silent until this is written."""
    answers: bytes | None = None
    """It sends one packet each time that this is written, and nothing unasked."""


PROTOCOLS = {
    "standard": Protocol("PM100", sig_uuid(0x1822), CONTINUOUS, plx_continuous),
    "creative": Protocol(
        "PC-60F_SN000001",
        "6e400001-b5a3-f393-e0a9-e50e24dcca9e",
        "6e400003-b5a3-f393-e0a9-e50e24dcca9e",
        creative,
    ),
    "creative_pod": Protocol(
        "POD",
        sig_uuid(0xFFB0),
        sig_uuid(0xFFB2),
        creative,
        commands_to=sig_uuid(0xFFB2),
        starts_on=creative_frame(0x0F, 0x84, [1]),
    ),
    "berrymed": Protocol(
        "BerryMed",
        "49535343-fe7d-4ae5-8fa9-9fafd205e455",
        "49535343-1e4d-4bd9-ba61-23c647249616",
        berrymed,
        advertises_service=False,
    ),
    "viatom": Protocol(
        "O2Ring 0001",
        "14839ac4-7d7e-415c-9a42-167340cf2339",
        "0734594a-a8e7-4b1a-a6b1-cd5243059a57",
        viatom,
        advertises_service=False,
        manufacturer=0xF34E,
        commands_to="8b00ace7-eb0b-49b0-bbe9-9aee0a26e1a3",
        answers=viatom_frame(0xAA, 0x17),
    ),
    "nonin": Protocol(
        "Nonin3230_500000001",
        "46a970e0-0d5f-11e2-8b5e-0002a5d5c51b",
        "0aad7ea0-0d60-11e2-8e3c-0002a5d5c51b",
        nonin,
    ),
    "jumper": Protocol(
        "My Oximeter",
        "cdeacb80-5235-4c07-8846-93a37ee6b86d",
        "cdeacb81-5235-4c07-8846-93a37ee6b86d",
        jumper,
    ),
    "contec": Protocol(
        "SpO2080001",
        sig_uuid(0xFF12),
        sig_uuid(0xFF02),
        contec,
        commands_to=sig_uuid(0xFF01),
        starts_on=bytes([0x9B, 0x01, 0x1C]),
    ),
}
