"""The makers' protocols that have a checksum: Creative, Viatom and Contec."""

from .measurement import NO_FINGER, SETTLING, Measurement

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_CREATIVE_BATTERY = (10, 40, 70, 100)  # it has four levels
_VIATOM_MAX_DATA = 600
_VIATOM_LIVE_SIZE = 13
_VIATOM_WAVE_HEAD = 12


def decode_creative(data: bytes) -> "tuple[list[Measurement], bytes]":
    """AA 55, group, count of the bytes that follow, type, data, CRC."""
    frames, rest = _split(data, b"\xaa\x55", 4, lambda head: 4 + head[3], _creative_holds)
    found = []
    for frame in frames:
        if frame[2:5] == b"\x0f\x08\x01":
            # Level 0 is also what a model sends that keeps no level here.
            battery = _CREATIVE_BATTERY[frame[10] >> 6] if frame[10] >> 6 else -1
            searching, pulse = frame[9] & 4, frame[6] | frame[7] << 8
            reason = SETTLING if searching else NO_FINGER
            each = Measurement(frame[5] * 10, pulse * 10, frame[8] * 10, reason, battery)
            if frame[9] & 2:
                each.refuse(NO_FINGER)
            elif searching:
                each.doubt(SETTLING)
            found.append(each)
        elif frame[2:5] == b"\xf0\x03\x03" and frame[5] < len(_CREATIVE_BATTERY):
            found.append(Measurement(battery=_CREATIVE_BATTERY[frame[5]]))
    return found, rest


def decode_viatom(data: bytes) -> "tuple[list[Measurement], bytes]":
    """55, a good status and its complement, block, length, data, CRC. Only its shape says what it answers."""
    frames, rest = _split(data, b"\x55\x00\xff", 7, _viatom_size, _viatom_holds)
    found = []
    for frame in frames:
        body = frame[7:-1]
        if len(body) == _VIATOM_LIVE_SIZE:  # command 0x17
            battery, pi, worn = body[7], body[10], body[11]
        elif len(body) >= _VIATOM_WAVE_HEAD and len(body) == _VIATOM_WAVE_HEAD + (body[10] | body[11] << 8):
            battery, pi, worn = body[3], body[5], body[6]  # command 0x1B
        else:
            continue
        # "Worn" only explains a missing value: a capture has it clear beside good ones.
        reason, pulse = SETTLING if worn & 1 else NO_FINGER, body[1] | body[2] << 8
        found.append(Measurement(body[0] * 10, pulse % 255 and pulse * 10, pi % 255 * 10, reason, battery))
    return found, rest


def decode_contec(data: bytes) -> "tuple[list[Measurement], bytes]":
    """EB 01, flags, pulse, SpO2, two more, and a sum. Only the first byte has eight bits."""
    frames, rest = _split(data, b"\xeb\x01", 2, lambda head: 8, _contec_holds)
    found = []
    for frame in frames:
        pulse = frame[3] | (frame[2] & 2) << 6
        found.append(Measurement(frame[4] * 10, pulse % 255 * 10, 0, NO_FINGER))
    return found, rest


def _split(
    data: bytes,
    mark: bytes,
    head_size: int,
    size_of: "Callable[[bytes], int]",
    holds: "Callable[[bytes], bool]",
) -> "tuple[list[bytes], bytes]":
    """The frames whose checksum holds, and the bytes that may yet begin one.

    The search goes on past a frame that is not whole, or a damaged length would hold up those behind it.
    """
    frames: list[bytes] = []
    keep = max(len(data) - len(mark) + 1, 0)
    while keep < len(data) and not mark.startswith(data[keep:]):
        keep += 1
    tail, last_end = keep, 0
    start = data.find(mark)
    while start >= 0:
        head = data[start : start + head_size]
        end = start + size_of(head) if len(head) == head_size else len(data) + 1
        if end > len(data):
            if start >= last_end:
                keep = min(keep, start)
        elif end > start and holds(data[start:end]):
            if start < last_end:
                frames.pop()  # it lost bytes, ran into this one, and passed its checksum by luck
            frames.append(data[start:end])
            keep, last_end = tail, end
        start = data.find(mark, start + 1)
    return frames, data[keep:]


def _creative_holds(frame: bytes) -> bool:
    if len(frame) < 6 or frame[2] not in (0x0F, 0xF0):
        return False
    crc = 0
    for byte in frame:  # CRC-8/MAXIM, which comes to 0 over its own result
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8C if crc & 1 else 0)
    return not crc


def _viatom_size(head: bytes) -> int:
    length = head[5] | head[6] << 8
    return 8 + length if length <= _VIATOM_MAX_DATA else 0


def _viatom_holds(frame: bytes) -> bool:
    crc = 0
    for byte in frame:  # CRC-8 with the polynomial 07, likewise
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x107 if crc & 0x80 else 0)
    return not crc


def _contec_holds(frame: bytes) -> bool:
    return max(frame[1:]) < 0x80 and sum(frame[:-1]) & 0x7F == frame[-1]
