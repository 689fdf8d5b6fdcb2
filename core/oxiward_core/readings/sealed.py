"""A block as it is kept for good: each column as the deflated steps between its codes.

A column that has no codes lists its distinct values in order, and their ranks serve instead. So any value
fits, and a slow signal costs a few bits. Validated values are nearly all the mean of the last raw ones,
so only what differs from that is kept. That guess belongs to the format, and must not follow the rules.
"""

import math
import re
import struct
import zlib
from collections.abc import Callable, Sequence
from itertools import accumulate, groupby, islice, pairwise
from typing import Any

import msgspec

from oxiward_core.base.reading import ACCEPTED, OUT_OF_RANGE, VITALS
from oxiward_core.readings import codes
from oxiward_core.readings.block import Wanted, is_wanted
from oxiward_core.readings.draft import Column, Draft

_MAX_DECIMALS = 6
_SELDOM = 20  # readings for each change
# Deflate may refer to this text, so that names cost little.
_USUAL_HEAD = (
    b"\xa4step\xa9irregular\xa2pi\xc0\xa6placed\xa5pulse\xc0\xacpulse_status\xa3pvi\xc0\xa7quality\xc0"
    b"\xa5ratio\xc0\xa9raw_pulse\xc0\xa8raw_spo2\xc0\xa6reason\xa6moving\xa4resp\xc0\xa5rmssd\xc0"
    b"\xa4spo2\xc0\xabspo2_status"
)
_MEANS_OF = (3, 2, 1)
_IN_RANGE = re.compile(b"[%c-%c]+" % (OUT_OF_RANGE + 1, ACCEPTED))  # only these go into a mean, or have one


class _Values(msgspec.Struct, array_like=True):
    has_null: bool
    scale: int | None
    """With a scale, `items` are the steps between the values, multiplied by it."""
    items: list[Any]


class _Head(msgspec.Struct, array_like=True):
    first: int
    count: int
    mean_of: dict[str, int]
    values: dict[str, _Values | None]
    """None for a column of codes."""
    negative_zeros: dict[str, list[int]]
    calibration: list[int] | None = None
    """If raw SpO2 follows from the ratio: the steps between its codes for each ratio there is, in order."""
    runs: dict[str, list[int]] = {}
    """A stream of codes leaves out the nulls: these are the steps between where values begin and end."""
    repeats: dict[str, tuple[list[int], list[int]]] = {}
    """In place of a stream, for a column that seldom changes: each rank in turn, and how often it comes."""


_encode = msgspec.msgpack.Encoder().encode
_decode_head = msgspec.msgpack.Decoder(_Head).decode
_decode_body = msgspec.msgpack.Decoder(tuple[bytes, list[bytes]]).decode


def encode(draft: Draft) -> bytes:
    head = _Head(draft.first, draft.size, {}, {}, {})
    columns: dict[str, Column] = {"step": draft.steps, **dict(sorted(draft.columns.items()))}
    streams: dict[str, bytes] = {}
    for vital in VITALS:
        validated, raw, statuses = columns[vital], columns[f"raw_{vital}"], draft.values(f"{vital}_status")
        if isinstance(validated, bytes) and isinstance(raw, bytes):
            head.mean_of[vital], streams[vital] = _deflate_misses(validated, raw, statuses)
        else:
            listed = draft.values(vital), draft.values(f"raw_{vital}")
            head.mean_of[vital], columns[vital] = _surprises(*listed, statuses)
    if by_ratio := _deflate_by_ratio(columns["raw_spo2"], columns.get("ratio")):
        head.calibration, streams["raw_spo2"] = by_ratio
    for name, column in columns.items():
        if isinstance(column, list):
            streams[name] = _deflate_list(head, name, column)
            continue
        head.values[name] = None
        if name not in streams:
            runs = codes.runs_of_values(column)
            streams[name] = codes.deflate_steps(codes.within(column, runs))
            if runs != [0, draft.size]:
                head.runs[name] = codes.steps(runs)
    return _encode((_deflate_head(head), [streams[name] for name in columns]))


def decode(data: bytes, wanted: Wanted) -> Draft:
    return _decode(data, wanted, lambda stream: codes.to_numbers(codes.inflate_steps(stream)))


def decode_ranked(data: bytes, wanted: Wanted) -> Draft:
    """Release 0.1.0 had ranks for every column, and its own way to write their steps."""

    def ranks(stream: bytes) -> Sequence[int]:
        biased = codes.interleaved(zlib.decompress(stream, wbits=-15))
        return list(accumulate([step - 128 for step in struct.unpack(f"<{len(biased) // 2}h", biased)]))

    return _decode(data, wanted, ranks)


def _decode(data: bytes, wanted: Wanted, ranks: Callable[[bytes], Sequence[int]]) -> Draft:
    deflated_head, listed = _decode_body(data)
    head = _decode_head(zlib.decompressobj(zdict=_USUAL_HEAD).decompress(deflated_head))
    streams = dict(zip(head.values, listed, strict=True))

    def inflated(name: str) -> bytes:
        runs = list(accumulate(head.runs.get(name, (0, head.count))))
        return codes.spread(codes.inflate_steps(streams[name]), runs, head.count)

    lists: dict[str, list[Any]] = {}
    coded: dict[str, bytes] = {}
    for name, values in head.values.items():
        if name != "step" and not is_wanted(name, wanted):
            continue
        if values is not None:
            lists[name] = _inflate_list(
                head, name, _listed_values(values), streams[name] and ranks(streams[name])
            )
        elif name == "raw_spo2" and head.calibration is not None:
            coded[name] = _inflate_by_ratio(streams[name], inflated("ratio"), head.calibration)
        elif name not in VITALS:
            coded[name] = inflated(name)
    steps = lists.pop("step")
    last = head.first + (steps[0] * (head.count - 1) if len(steps) == 1 else sum(steps))
    draft = Draft(head.first, last, head.count, steps, {**lists, **coded})
    for vital in VITALS:
        if not is_wanted(vital, wanted):
            continue
        statuses, count = draft.values(f"{vital}_status"), head.mean_of[vital]
        if vital in lists:
            pairs = zip(
                _means(draft.values(f"raw_{vital}"), statuses, count), draft.values(vital), strict=True
            )
            draft.columns[vital] = [mean if value is None else value for mean, value in pairs]
        else:
            draft.columns[vital] = _inflate_misses(streams[vital], coded[f"raw_{vital}"], statuses, count)
    return draft


def _deflate_head(head: _Head) -> bytes:
    deflater = zlib.compressobj(zdict=_USUAL_HEAD)
    return deflater.compress(_encode(head)) + deflater.flush()


def _deflate_list(head: _Head, name: str, column: list[Any]) -> bytes:
    """Notes in the head what is needed to read it."""
    most = len(column) // _SELDOM + 1
    repeats = [(value, len(list(same))) for value, same in islice(groupby(column), most + 1)]
    distinct = set(column) if len(repeats) > most else {value for value, _ in repeats}
    ordered = sorted(distinct - {None})
    head.values[name] = _list_values(ordered, None in distinct)
    if 0 in distinct and codes.has_negative_zero(column):
        head.negative_zeros[name] = [
            i for i, value in enumerate(column) if value == 0 and math.copysign(1, value) < 0
        ]
    ranks = {value: i for i, value in enumerate([None] * (None in distinct) + ordered)}
    if len(repeats) > most:
        return codes.deflate_steps(codes.from_numbers(codes.looked_up(ranks, column)))
    if len(repeats) > 1:
        head.repeats[name] = [ranks[value] for value, _ in repeats], [count for _, count in repeats]
    return b""


def _inflate_list(head: _Head, name: str, values: list[Any], ranks: Sequence[int]) -> list[Any]:
    if ranks:
        column = list(codes.looked_up(values, ranks))
    elif name in head.repeats:
        column = []
        for rank, count in zip(*head.repeats[name], strict=True):
            column += [values[rank]] * count
    else:
        column = values * head.count if name in head.negative_zeros else values
    for i in head.negative_zeros.get(name, ()):
        column[i] = -0.0
    return column


def _deflate_by_ratio(spo2: Column, ratio: Column | None) -> tuple[list[int], bytes] | None:
    """A device that sends its ratio has worked SpO2 out from it, so only the exceptions need be kept."""
    if not isinstance(spo2, bytes) or not isinstance(ratio, bytes):
        return None
    ratios = codes.to_numbers(ratio)
    curve = dict(zip(ratios, codes.to_numbers(spo2), strict=True))
    expected = codes.from_numbers(codes.looked_up(curve, ratios))
    misses = codes.deflate(codes.whole(spo2) - codes.whole(expected), len(ratios))
    if expected != spo2 and len(codes.deflate_steps(spo2)) < len(misses) + len(curve):
        return None
    return codes.steps([curve[code] for code in sorted(curve)]), misses


def _inflate_by_ratio(stream: bytes, ratio: bytes, calibration: list[int]) -> bytes:
    ratios, (misses, count) = codes.to_numbers(ratio), codes.inflate(stream)
    curve = dict(zip(sorted(set(ratios)), accumulate(calibration), strict=True))
    return codes.digits(misses + codes.whole(codes.from_numbers(codes.looked_up(curve, ratios))), count)


def _deflate_misses(validated: bytes, raw: bytes, statuses: list[int]) -> tuple[int, bytes]:
    """How many raw values a validated one is usually the mean of, and by how much each is not."""
    runs = codes.runs(_IN_RANGE, bytes(statuses))
    validated, raw = codes.within(validated, runs), codes.within(raw, runs)
    tried, size = [], len(raw) // 2
    for count in _MEANS_OF:
        stream = codes.deflate(codes.whole(validated) - _coded_means(raw, count), size)
        tried.append((len(stream), count, stream))
        if len(stream) < size / 8:
            break
    return min(tried)[1:]


def _inflate_misses(stream: bytes, raw: bytes, statuses: list[int], count: int) -> bytes:
    (misses, size), runs = codes.inflate(stream), codes.runs(_IN_RANGE, bytes(statuses))
    found = codes.digits(misses + _coded_means(codes.within(raw, runs), count), size)
    return codes.spread(found, runs, len(statuses))


def _coded_means(raw: bytes, count: int) -> int:
    ones = codes.whole(b"\x01\x00" * (len(raw) // 2))
    tenths = codes.whole(raw) - ones
    return sum(tenths << 16 * back for back in range(count)) * (6 // count) + ones


def _surprises(validated: list[Any], raw: list[Any], statuses: list[int]) -> tuple[int, list[float | None]]:
    """Like `_deflate_misses`, for values that have no codes: those that are not the mean, among nulls."""
    tried = []
    for count in _MEANS_OF:
        pairs = zip(validated, _means(raw, statuses, count), strict=True)
        surprises = [None if value == mean else value for value, mean in pairs]
        tried.append((surprises.count(None), count, surprises))
        if tried[-1][0] > 0.9 * len(surprises):
            break
    return max(tried)[1:]


def _means(raw_values: list[Any], statuses: list[int], count: int) -> list[float | None]:
    means: list[float | None] = []
    before = before_that = 0.0
    for raw, status in zip(raw_values, statuses, strict=True):
        if status == ACCEPTED:
            total = raw + before + before_that if count == 3 else raw + before if count == 2 else raw
            means.append(round(total / count * 1e6) / 1e6)
        else:
            means.append(None)
        if status > OUT_OF_RANGE:
            before_that, before = before, raw
    return means


def _list_values(ordered: list[Any], has_null: bool) -> _Values:
    if ordered and isinstance(ordered[0], float) and max(-ordered[0], ordered[-1]) < 1e9:
        for scale in (10**decimals for decimals in range(_MAX_DECIMALS + 1)):
            if all(round(value * scale) / scale == value for value in ordered):
                whole = [0, *(round(value * scale) for value in ordered)]
                return _Values(has_null, scale, [high - low for low, high in pairwise(whole)])
    return _Values(has_null, None, [value or 0.0 if isinstance(value, float) else value for value in ordered])


def _listed_values(values: _Values) -> list[Any]:
    items = [whole / values.scale for whole in accumulate(values.items)] if values.scale else values.items
    return [None, *items] if values.has_null else items
