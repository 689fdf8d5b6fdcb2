"""Readings by the minute or the hour. Blocks bring their own summaries, and the rest is summed up here."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from sqlalchemy import Connection

from oxiward_core.base.time_units import HOUR, MINUTE
from oxiward_core.readings import codec, rows, series, summary_codec, very_low
from oxiward_core.readings.series import Series

_PATIENTS_AT_A_TIME = 100


def sparklines(
    conn: Connection, patient_ids: Collection[str], start: int, end: int, points: int
) -> dict[str, list[float | None]]:
    """Each patient's lowest SpO2 in `points` equal steps, or None. A minute counts where it begins."""
    lines: dict[str, list[float | None]] = {patient_id: [None] * points for patient_id in patient_ids}
    ids, span = list(lines), max(1, end - start)
    for at in range(0, len(ids), _PATIENTS_AT_A_TIME):
        for stored in very_low.fetch(conn, ids[at : at + _PATIENTS_AT_A_TIME], start, end, "by_minute"):
            line = lines[stored.patient_id]
            for name, cells in _pieces(stored, ["spo2"], MINUTE):
                for first, low in zip(cells.first, cells.low, strict=True) if name == "spo2" else ():
                    if start - MINUTE < (minute := first - first % MINUTE) <= end:
                        i = (minute - start) * points // span
                        i = 0 if i < 0 else i if i < points else points - 1
                        if (before := line[i]) is None or low < before:
                            line[i] = low
    return lines


def detail_for(width: int) -> rows.Detail:
    """The coarsest stored summary from which buckets of this width can be made."""
    return "by_hour" if width % HOUR == 0 else "by_minute" if width % MINUTE == 0 else "data"


def summed(found: Iterable[rows.Stored], wanted: Sequence[str], width: int) -> dict[str, Series]:
    pieces = defaultdict(list)
    for stored in found:
        for name, piece in _pieces(stored, wanted, width):
            pieces[name].append(piece)
    return {name: series.merge(each).thinned(width) for name, each in pieces.items()}


def mean(low: float, high: float, total: float, count: int) -> float:
    return min(high, max(low, round(total / count, 3)))


def _pieces(stored: rows.Stored, wanted: Sequence[str], width: int) -> Iterator[tuple[str, Series]]:
    for summary in stored.summaries:
        yield from summary_codec.unpack(summary, wanted).items()
    if stored.data:
        block = codec.unpack(stored.data, (*wanted, "spot"))
        yield from series.of_block(block, width, stored.origin, stored.spells).items()
