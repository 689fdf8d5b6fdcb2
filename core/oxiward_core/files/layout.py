"""Where the data starts in an oximeter's export, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import dropwhile

from oxiward_core.errors import Invalid
from oxiward_core.files.table import Row, Table, heading
from oxiward_core.files.time_columns import kind_of

MAX_COLUMNS = 256
_MAX_DAMAGED = 10  # rows between the heading and the first sound one

_Kinds = list[str | None]


class Layout:
    """A column with no name is called by its number. `sample` holds the first sound rows."""

    def __init__(self, table: Table) -> None:
        self._table = table
        kinds = [[kind_of(cell, table.decimal) for cell in cells[:MAX_COLUMNS]] for _, cells in table.sample]
        sound = _sound_rows(kinds)
        widths = Counter(len(table.sample[at][1]) for at in sound)
        self.width = widths.most_common(1)[0][0]
        self.is_regular = not table.is_workbook and widths[self.width] >= 0.8 * widths.total()
        first = next(at for at in sound if len(table.sample[at][1]) * 2 > self.width)
        self._split_date = self._find_split_date(table.sample[first][1], kinds[first])
        self.width -= self._split_date is not None
        self.sample = [self._mended(table.sample[at][1]) for at in sound if at >= first]
        filled = min(4, sum(map(bool, self.sample[0])))
        start = _after_heading(table.sample, kinds, first, filled)
        self._start = table.sample[start][0]
        names = heading(table.sample[:start], filled) if start and not any(kinds[start - 1][:2]) else []
        self.max_width = max(self.width, len(names))
        names += [""] * (self.max_width - len(names))
        self.names = [name or str(place + 1) for place, name in enumerate(names[:MAX_COLUMNS])]

    def rows(self) -> Iterator[Row]:
        rows = dropwhile(lambda row: row[0] < self._start, self._table.rows())
        return rows if self._split_date is None else ((line, self._mended(cells)) for line, cells in rows)

    def cells(self) -> Iterator[list[str]]:
        return (cells for _, cells in self.rows())

    def _find_split_date(self, cells: list[str], kinds: _Kinds) -> int | None:
        """`Mar 14, 2026` with no quotation marks falls into two cells."""
        for place, kind in enumerate(kinds[:-1]):
            is_cut = kind is None and self._table.separator == "," and re.match(r"20\d\d\b", cells[place + 1])
            if is_cut and kind_of(" ".join(cells[place : place + 2]), ".") in ("day", "moment"):
                return place
        return None

    def _mended(self, cells: list[str]) -> list[str]:
        at = self._split_date
        return cells if at is None else [*cells[:at], " ".join(cells[at : at + 2]), *cells[at + 2 :]]


def _sound_rows(kinds: list[_Kinds]) -> list[int]:
    """A title may hold a date and a number too, but not in the columns where most rows have them."""
    shapes = [tuple(place for place, kind in enumerate(row) if kind not in (None, "count")) for row in kinds]
    weights: Counter[tuple[int, ...]] = Counter()
    rows = [at for at, row in enumerate(kinds) if len(row) > 1 and (shapes[at] or row.count("count") > 1)]
    for at in rows:
        weights[shapes[at]] += sum(kind is not None for kind in kinds[at]) * (3 if shapes[at] else 1)
    if not rows:
        raise Invalid("No row holds a time and a value, so there are no readings in the file.")
    usual = weights.most_common(1)[0][0]
    # A diary may give the date only on the first row of each day.
    return [at for at in rows if shapes[at] == usual or (usual and set(usual) < set(shapes[at]))]


def _after_heading(sample: list[Row], kinds: list[_Kinds], first: int, filled: int) -> int:
    """Rows between the heading and the first sound row are data too, so that a fault in them is seen."""
    for at in range(first, max(0, first - _MAX_DAMAGED), -1):
        cells = sample[at - 1][1]
        is_text = not any(kinds[at - 1]) and not any(re.match(r"\d+[-:/.]\d", cell) for cell in cells)
        if is_text and len(cells) >= filled and heading(sample[:at], filled):
            return at
    while first and len(kinds[first - 1]) >= filled and kinds[first - 1].count("count") > 1:
        first -= 1
    return first
