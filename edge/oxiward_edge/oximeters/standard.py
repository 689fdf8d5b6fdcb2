"""The Bluetooth SIG's Pulse Oximeter Service. A measurement's first byte says which fields follow."""

from .measurement import FAULT, MOVING, NO_FINGER, NO_SENSOR, NOT_LIVE, SETTLING, WEAK, Measurement

# The size of the field that each flag adds. The last three are measurement status, sensor status and
# pulse amplitude index.
_CONTINUOUS_FIELDS = (4, 4, 2, 3, 2)
_SPOT_CHECK_FIELDS = (7, 2, 3, 2)
_FIXED_SIZE = 5

_EARLY_ESTIMATE = 1 << 6
_VOUCHED_FOR = 1 << 7 | 1 << 8  # validated, fully qualified
_ANALYSING = 1 << 9

# Bits of the measurement status, bits of the sensor status, and the reason. The first match counts.
_REFUSED = (
    (1 << 9 | 1 << 10 | 1 << 11, 0, NOT_LIVE),  # from storage, demonstration, test
    (0, 1 << 15, NO_SENSOR),
    (0, 1 << 1 | 1 << 12 | 1 << 14, FAULT),  # malfunction, unknown sensor, sensor fault
    (0, 1 << 11, NO_FINGER),
    (1 << 12 | 1 << 13, 0, SETTLING),  # calibrating, unavailable
    (1 << 15, 0, FAULT),  # invalid
)
_DOUBTED = (
    (0, 1 << 13, NO_FINGER),  # displaced
    (1 << 14, 1 << 3 | 1 << 7, WEAK),  # questionable; inadequate signal, no pulsation
)
# These only explain a missing value: a real oximeter sets "low perfusion" beside good ones.
_EXPLAINED = (
    (0, 1 << 2 | 1 << 6 | 1 << 10, MOVING),  # irregularity, erratic, interference
    (0, 1 << 4 | 1 << 5 | 1 << 8, WEAK),  # poor signal, low perfusion, questionable pulse
    (_EARLY_ESTIMATE, _ANALYSING, SETTLING),
)


def decode_continuous(data: bytes) -> "tuple[list[Measurement], bytes]":
    return _decode(data, _CONTINUOUS_FIELDS)


def decode_spot_check(data: bytes) -> "tuple[list[Measurement], bytes]":
    """Its timestamp is ignored: few oximeters' clocks are ever set."""
    found, rest = _decode(data, _SPOT_CHECK_FIELDS)
    for each in found:
        each.spot = bool(each.spo2 or each.pulse)
        if each.spot and each.settled is None:
            each.settled = True
    return found, rest


def _decode(data: bytes, sizes: "tuple[int, ...]") -> "tuple[list[Measurement], bytes]":
    found: list[Measurement] = []
    start = 0
    while start < len(data):
        end, places = start + _FIXED_SIZE, []
        for bit, size in enumerate(sizes):
            present = data[start] >> bit & 1
            places.append(end if present else 0)
            end += size * present
        if end > len(data):
            break
        status, sensor, pi = [_word(data, at) if at else 0 for at in places[-3:]]
        spo2, pulse = _scaled(_word(data, start + 1), 1), _scaled(_word(data, start + 3), 1)
        if not 0 <= spo2 <= 1000:
            # There is no mark to find the next one by, so all is dropped until the next notification.
            return found + [Measurement(reason=FAULT)], b""
        each = Measurement(spo2, pulse, _scaled(pi, 2), _reason(_EXPLAINED, status, sensor) or NO_FINGER)
        if status & _EARLY_ESTIMATE or sensor & _ANALYSING:
            each.settled = False
        elif status & _VOUCHED_FOR:
            each.settled = True
        if reason := _reason(_REFUSED, status, sensor):
            each.refuse(reason)
        elif reason := _reason(_DOUBTED, status, sensor):
            each.doubt(reason)
        found.append(each)
        start = end
    return found, data[start:]


def _reason(rules: "tuple[tuple[int, int, str], ...]", status: int, sensor: int) -> "str | None":
    for status_bits, sensor_bits, reason in rules:
        if status & status_bits or sensor & sensor_bits:
            return reason
    return None


def _word(data: bytes, at: int) -> int:
    return data[at] | data[at + 1] << 8


def _scaled(sfloat: int, decimals: int) -> int:
    """An IEEE 11073 SFLOAT times ten to the `decimals`, rounded down. 0 for its marks of no value."""
    mantissa, exponent = (sfloat & 0xFFF ^ 0x800) - 0x800, (sfloat >> 12 ^ 8) - 8 + decimals
    if abs(mantissa) >= 0x7FE:
        return 0
    return int(mantissa * 10**exponent if exponent >= 0 else mantissa // 10**-exponent)
