"""Makes a block, with its summaries, from rows of one source and hour. No I/O."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from oxiward_core.base.time_units import HOUR, MINUTE
from oxiward_core.readings import codec, draft, series, summary_codec
from oxiward_core.readings.block import filled_in, join
from oxiward_core.readings.draft import Draft
from oxiward_core.readings.series import Series

SUMMARISED_FROM = 200  # readings; fewer are summed up about as fast as a summary is read


class Piece(NamedTuple):
    readings: Draft
    by_minute: dict[str, Series]

    @classmethod
    def of_loose(cls, rows: Sequence[bytes]) -> "Piece":
        block = codec.unpack(rows)
        return cls(Draft.of(block), series.of_block(block, MINUTE))

    @classmethod
    def of_block(cls, data: bytes, by_minute: bytes | None) -> "Piece":
        readings = codec.as_draft(data)
        if by_minute and data.startswith(codec.DRAFT):  # any other has its totals rounded
            return cls(readings, summary_codec.unpack(by_minute))
        return cls(readings, series.of_block(readings.block(), MINUTE))


class Folded(NamedTuple):
    first: int
    last: int
    size: int
    by_hour: bytes | None
    by_minute: bytes | None
    data: bytes


def drafted(piece: Piece) -> Folded:
    readings, by_minute = piece
    packed = summary_codec.pack(by_minute, seal=False), codec.pack(readings, seal=False)
    return Folded(readings.first, readings.last, readings.size, None, *packed)


def sealed(pieces: Sequence[Piece]) -> Folded:
    readings, by_minute = _joined(sorted(pieces, key=lambda piece: piece.readings.first))
    folded = Folded(readings.first, readings.last, readings.size, None, None, codec.pack(readings, seal=True))
    if readings.size < SUMMARISED_FROM:
        return folded
    by_hour = {name: each.thinned(HOUR) for name, each in by_minute.items()}
    return folded._replace(
        by_hour=summary_codec.pack(by_hour, seal=True), by_minute=summary_codec.pack(by_minute, seal=True)
    )


def _joined(pieces: Sequence[Piece]) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    drafts = [piece.readings for piece in pieces]
    if not draft.follow_each_other(drafts):
        block = filled_in(join([each.block() for each in drafts]))
        return Piece(Draft.of(block), series.of_block(block, MINUTE))
    by_name = defaultdict(list)
    for piece in pieces:
        for name, cells in piece.by_minute.items():
            by_name[name].append(cells)
    by_minute = {name: series.merge(each).thinned(MINUTE) for name, each in by_name.items()}
    return Piece(draft.concatenated(drafts), by_minute)
