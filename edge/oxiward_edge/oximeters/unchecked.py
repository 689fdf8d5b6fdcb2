"""The makers' protocols that have no checksum: BerryMed, Nonin and Jumper."""

from .measurement import NO_FINGER, NO_SENSOR, SETTLING, WEAK, Measurement

_BERRYMED_SIZE = 5
_NONIN_SIZE = 10
_NONIN_MAX_SIZE = 20  # later models add fields
_NONIN_EMPTY, _NONIN_FULL = 22, 30  # tenths of a volt, for two alkaline cells
_JUMPER_SIZE = 4


def decode_berrymed(data: bytes) -> "tuple[list[Measurement], bytes]":
    """Five bytes, of which only the first has its top bit set."""
    found: list[Measurement] = []
    start = -1
    for at, byte in enumerate(data):
        if byte & 0x80:
            start = at
        elif start >= 0 and at - start == _BERRYMED_SIZE - 1:
            probe, _, finger, pulse, spo2 = data[start : at + 1]
            pulse |= (finger & 0x40) << 1
            each = Measurement(spo2 * 10, pulse % 255 * 10, 0, SETTLING if data[start + 1] else NO_FINGER)
            if finger & 0x10:
                each.refuse(NO_FINGER)
            elif probe & 0x20:
                each.refuse(NO_SENSOR)
            elif probe & 0x10:
                each.refuse(WEAK)
            elif finger & 0x20:
                each.doubt(SETTLING)
            found.append(each)
            start = -1
    return found, data[start:] if start >= 0 else b""


def decode_nonin(data: bytes) -> "tuple[list[Measurement], bytes]":
    """Length, status, battery, amplitude (2), seconds (2), SpO2, pulse (2); big-endian."""
    found: list[Measurement] = []
    start = 0
    while start < len(data):
        if not _NONIN_SIZE <= data[start] <= _NONIN_MAX_SIZE:
            return found, b""  # there is no mark to find the next one by
        if start + data[start] > len(data):
            break
        size, status, volts, pi_high, pi_low, _, _, spo2, high, low = data[start : start + _NONIN_SIZE]
        # The oximeter's own flag decides whether the battery is low; the voltage only grades the rest.
        charge = min(max((volts - _NONIN_EMPTY) * 100 // (_NONIN_FULL - _NONIN_EMPTY), 20), 100)
        battery = 10 if status & 0x20 else charge if volts else -1
        reason = WEAK if status & 2 else SETTLING if status & 0x18 else NO_FINGER
        each = Measurement(spo2 * 10, (high << 8 | low) * 10, pi_high << 8 | pi_low, reason, battery)
        each.settled = bool(status & 4)  # SmartPoint
        if status & 8:
            each.doubt(SETTLING)
        found.append(each)
        start += size
    return found, data[start:]


def decode_jumper(data: bytes) -> "tuple[list[Measurement], bytes]":
    """81, pulse, SpO2, perfusion index."""
    found: list[Measurement] = []
    start = 0
    while start < len(data):
        if data[start] != 0x81:
            return found, b""  # a wave or a setting, of no stated length: an 81 inside it is no reading
        if start + _JUMPER_SIZE > len(data):
            break
        _, pulse, spo2, pi = data[start : start + _JUMPER_SIZE]
        found.append(Measurement(spo2 * 10, pulse % 255 * 10, pi * 10, NO_FINGER))
        start += _JUMPER_SIZE
    return found, data[start:]
