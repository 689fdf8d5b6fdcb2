"""A block's summaries as bytes. The first byte names the format, and a released format never changes."""

import math
import zlib
from collections.abc import Collection, Iterable, Iterator
from itertools import accumulate, chain
from operator import add, sub
from typing import Any, NamedTuple

import msgspec

from oxiward_core.readings import codes
from oxiward_core.readings.series import Series

_FLOATS = b"\x01"  # release 0.1.0's, which are only read
_DRAFT = b"\x02"
_SEALED = b"\x03"
# Deflate may refer to this text, so that names cost little.
_USUAL_NAMES = (
    b"\xa9irregular\xa2pi\xa5pulse\xadpulse.outlier\xa3pvi\xadreason.moving\xa4resp\xa5rmssd\xa4spo2"
    b"\xafspo2.warming_up"
)

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder().decode
_decode_names = msgspec.msgpack.Decoder(dict[str, msgspec.Raw]).decode
_decode_sealed = msgspec.msgpack.Decoder(
    tuple[tuple[int, int, dict[str, int | None]], list[list[msgspec.Raw]]]
).decode


class _Small(NamedTuple):
    """A series as small whole numbers, which deflate well. Times are in units that are usually seconds."""

    pauses: list[int]
    """From the last time of the cell before to the first of this one."""
    spans: list[int]
    holes: list[int]
    """The cell's span, less its size."""
    low: list[Any]
    """Steps between codes. If the series has none, this and `high` are the values themselves."""
    high: list[Any]
    """Less `low`."""
    total: list[Any]
    """Less what it would be if every value lay midway; or else in thousandths."""


def pack(summary: dict[str, Series], *, seal: bool) -> bytes:
    if not seal:
        return _DRAFT + _encode(summary)
    times = set(chain.from_iterable(cells.first + cells.last for cells in summary.values()))
    origin = min(times, default=0)
    unit = math.gcd(*[time - origin for time in times]) or 1
    scales, small = {}, []
    for name, cells in sorted(summary.items()):
        scales[name], values = _small_values(name, cells)
        pauses = [step // unit for step in map(sub, cells.first, [origin, *cells.last])]
        spans = [span // unit for span in map(sub, cells.last, cells.first)]
        small.append(_Small(pauses, spans, list(map(sub, spans, cells.size)), *values))
    fields = [_encode(field) for field in zip(*small, strict=True)]
    # One MessagePack array, in pieces that each get a Huffman code of their own.
    head = b"\x92" + _encode((origin, unit, scales)) + bytes([0x90 + len(fields)])
    deflater = zlib.compressobj(wbits=-12, memLevel=5, zdict=_USUAL_NAMES)
    deflated = [deflater.compress(piece) + deflater.flush(zlib.Z_BLOCK) for piece in (head, *fields)]
    return b"".join([_SEALED, *deflated, deflater.flush()])


def unpack(data: bytes, wanted: Collection[str] | None = None) -> dict[str, Series]:
    kind, body = data[:1], data[1:]
    if kind == _DRAFT:
        return {name: Series(*_decode(raw)) for name, raw in _only(wanted, _decode_names(body).items())}
    if kind == _FLOATS:
        named = _decode_names(zlib.decompress(body)).items()
        return {name: _from_floats(*_decode(raw)) for name, raw in _only(wanted, named)}
    if kind != _SEALED:
        raise ValueError(f"A summary is stored in format {data[0]}, which needs a newer Oxiward.")
    (origin, unit, scales), fields = _decode_sealed(zlib.decompressobj(-12, _USUAL_NAMES).decompress(body))
    return {
        name: _restored(_Small._make(map(_decode, raw)), origin, unit, scales[name])
        for name, raw in _only(wanted, zip(scales, zip(*fields, strict=True), strict=True))
    }


def _only(wanted: Collection[str] | None, named: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    return (each for each in named if wanted is None or each[0].partition(".")[0] in wanted)


def _small_values(name: str, cells: Series) -> tuple[int | None, tuple[list[Any], ...]]:
    subject, rejected, _ = name.partition(".")
    scale = codes.SCALES.get(f"raw_{subject}" if rejected else name, 1)
    if extremes := codes.of_values(cells.low + cells.high, scale):
        both = codes.to_numbers(extremes)
        low, high = both[: len(cells.low)], both[len(cells.low) :]
        exact = [total * scale for total in cells.total]
        totals = list(map(round, exact))
        if max(map(abs, map(sub, exact, totals))) < 5e-4 * scale:  # as near as thousandths would be
            beyond = list(map(sub, totals, _midway(low, high, cells.size)))
            return scale, (codes.steps(low), list(map(sub, high, low)), beyond)
    thousandths = [round(total * 1000) if abs(total) < 1e12 else total * 1000 for total in cells.total]
    return None, (cells.low, cells.high, thousandths)


def _restored(small: _Small, origin: int, unit: int, scale: int | None) -> Series:
    pauses, spans, holes, low, high, totals = small
    sizes, spans = list(map(sub, spans, holes)), [span * unit for span in spans]
    last = list(
        accumulate([pause * unit + span for pause, span in zip(pauses, spans, strict=True)], initial=origin)
    )[1:]
    first = list(map(sub, last, spans))
    if scale is None:
        return Series(first, last, low, high, [total / 1000 for total in totals], sizes)
    low = list(accumulate(low))
    high = list(map(add, low, high))
    totals = [total / scale for total in map(add, totals, _midway(low, high, sizes))]
    return Series(first, last, codes.values_of(low, scale), codes.values_of(high, scale), totals, sizes)


def _midway(low: Iterable[int], high: Iterable[int], sizes: Iterable[int]) -> list[int]:
    return [(both - 2) * size >> 1 for both, size in zip(map(add, low, high), sizes, strict=True)]


def _from_floats(steps: list[int], spans: list[int], *rest: list[Any]) -> Series:
    first, (low, high, thousandths, sizes) = list(accumulate(steps)), rest
    return Series(
        first, list(map(add, first, spans)), low, high, [total / 1000 for total in thousandths], sizes
    )
