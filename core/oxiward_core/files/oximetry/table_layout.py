"""Where the data starts in an oximeter's export, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import dropwhile
from statistics import median_low

from oxiward_core.files.cells import cell_at, is_no_value, listed
from oxiward_core.files.source import WrongKind
from oxiward_core.files.table import Row, Table, heading
from oxiward_core.files.time_spellings import is_part_of_a_date, kind_of, names_a_time

MAX_COLUMNS = 256
_MAX_DAMAGED = 10  # rows between the heading and the first sound one
_MAX_PIECES = 6  # as in Sat Mar 14 11:59:44 PM 2026, between spaces

_Kinds = list[str | None]


class Layout:
    """A column with no name is called by its number. `sample` holds the first sound rows."""

    def __init__(self, table: Table) -> None:
        self._table = table
        kinds = [[kind_of(cell, table.decimal) for cell in cells[:MAX_COLUMNS]] for _, cells in table.sample]
        sound = _after_plan(_sound_rows(kinds), kinds)
        widths = Counter(len(table.sample[at][1]) for at in sound)
        self.width = widths.most_common(1)[0][0]
        self.is_regular = not table.is_workbook and widths[self.width] >= 0.8 * widths.total()
        first = next(at for at in sound if len(table.sample[at][1]) * 2 > self.width)
        cells = table.sample[first][1]
        filled = min(4, sum(kind is not None for kind in kinds[first]) + 1, sum(map(bool, cells)))
        start = _after_heading(table.sample, kinds, first, filled)
        self._start = table.sample[start][0]
        is_headed = start and not any(kinds[start - 1][:2])
        self.heading = heading(table.sample[:start], filled)[:MAX_COLUMNS] if is_headed else []
        if table.separator == " ":
            self.heading = _whole_names(self.heading)
        self._split_date = self._find_split_date(cells)
        self.width -= len(cells) - len(self._mended(cells))
        self.sample = [self._mended(table.sample[at][1]) for at in sound if at >= first]
        self._usual_length = median_low(map(_length, self.sample))
        names = self.heading + [""] * (min(self.width, MAX_COLUMNS) - len(self.heading))
        self.names = [name or str(place + 1) for place, name in enumerate(names)]

    @property
    def spare(self) -> int:
        """By how many cells most rows outgrow the heading. A separator inside a cell moves all after it."""
        if not self.heading or self._table.is_workbook:
            return 0
        # Many programs end each row with a separator. That moves nothing unless a text could hold another.
        has_text = any(cell[:1].isalpha() and not kind_of(cell, ".") for cell in self.sample[0])
        length = self.width if has_text else min(self.width, max(map(_length, self.sample)))
        return max(0, length - len(self.heading))

    @property
    def is_loosely_spaced(self) -> bool:
        """Between spaces, an empty cell or one of two words cannot be seen."""
        if self._table.separator != " " or not self.heading:
            return False
        kinds = [
            kind_of(cell, self._table.decimal) or cell.upper() in ("AM", "PM") for cell in self.sample[0]
        ]
        return len(kinds) != len(self.heading) or not all(
            kind == "count" or (kind and names_a_time(name)) or is_no_value(cell)
            for kind, name, cell in zip(kinds, self.heading, self.sample[0], strict=True)
        )

    def has_slid(self, cells: list[str], vitals: list[int]) -> bool:
        """Whether a row of another length than the rest may have its values in other columns."""
        if self._table.is_workbook or not any(map(_is_numeric, cells)):
            return False
        if any(not (_is_numeric(cell := cell_at(cells, at)) or is_no_value(cell)) for at in vitals):
            return True
        is_longer = len(cells) > max(self.width, len(self.heading)) and _length(cells) > self._usual_length
        return is_longer and any(map(_is_numeric, cells[max(vitals) + 1 :]))

    def describe(self) -> str:
        return (
            f"it has {listed(self.names)}" if self.heading else f"its first row is {listed(self.sample[0])}"
        )

    def rows(self) -> Iterator[Row]:
        rows = dropwhile(lambda row: row[0] < self._start, self._table.rows())
        return rows if self._split_date is None else ((line, self._mended(cells)) for line, cells in rows)

    def cells(self) -> Iterator[list[str]]:
        return (cells for _, cells in self.rows())

    def _find_split_date(self, cells: list[str]) -> slice | None:
        """`Mar 14, 2026` with no quotation marks falls into two cells, and the row outgrows its heading."""
        if self._table.separator not in (",", " "):
            return None
        spare = max(len(cells) - len(self.heading), _length(cells) - _length(self.heading))
        for size in range(min(spare + 1, _MAX_PIECES), 1, -1):
            for at in range(min(len(cells), MAX_COLUMNS) - size + 1):
                if self._is_one_date(cells[at : at + size], at):
                    return slice(at, at + size)
        return None

    def _is_one_date(self, pieces: list[str], at: int) -> bool:
        kinds = [kind_of(piece, ".") for piece in pieces]
        whole = kind_of(" ".join(pieces), ".")
        if (
            whole not in ("day", "moment")
            or set(kinds) == {"count"}
            or not all(map(is_part_of_a_date, pieces))
        ):
            return False
        if "moment" in kinds or (whole == "day" and {"AM", "PM"} & set(map(str.upper, pieces))):
            return False
        if "day" not in kinds:
            # A small number at either end is as likely a value as a part of the date.
            ends = [pieces[0], pieces[-1]] if self._table.separator == "," else pieces[-1:]
            return not any(re.fullmatch(r"\d{1,3}", piece) for piece in ends)
        # A piece is a date by itself, so the others belong to it only if the heading has one time.
        timed = [place for place, name in enumerate(self.heading) if names_a_time(name)]
        return "count" not in kinds and timed == [at]

    def _mended(self, cells: list[str]) -> list[str]:
        if (split := self._split_date) is None:
            return cells
        return [*cells[: split.start], " ".join(cells[split]), *cells[split.stop :]]


def _is_numeric(cell: str) -> bool:
    return cell[:1].isdigit()


def _whole_names(names: list[str]) -> list[str]:
    """Between spaces, `Pulse Rate (bpm)` is one name."""
    whole: list[str] = []
    for name in names:
        if whole and re.fullmatch(r"rate|level|saturation|index|%|[(\[].*", name, re.IGNORECASE):
            whole[-1] += " " + name
        else:
            whole.append(name)
    return whole


def _length(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0)


def _sound_rows(kinds: list[_Kinds]) -> list[int]:
    """A title may hold a date and a number too, but not in the columns where most rows have them."""
    shapes = [tuple(place for place, kind in enumerate(row) if kind not in (None, "count")) for row in kinds]
    weights: Counter[tuple[int, ...]] = Counter()
    rows = [at for at, row in enumerate(kinds) if len(row) > 1 and (shapes[at] or row.count("count") > 1)]
    for at in rows:
        weights[shapes[at]] += sum(kind is not None for kind in kinds[at]) * (3 if shapes[at] else 1)
    if not rows:
        raise WrongKind("No row holds a time and a value, so there are no readings in the file.")
    usual = weights.most_common(1)[0][0]
    # A diary may give the date only on the first row of each day.
    return [at for at in rows if shapes[at] == usual or (usual and set(usual) < set(shapes[at]))]


def _after_plan(sound: list[int], kinds: list[_Kinds]) -> list[int]:
    """Rows of times alone, with a heading between them and the first value, are a table of something else."""
    valued = next((at for at in sound if "count" in kinds[at]), sound[0])
    headings = [
        at for at in range(sound[0], valued) if len(kinds[at]) >= len(kinds[valued]) and not any(kinds[at])
    ]
    return [at for at in sound if at > headings[0]] if headings else sound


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
