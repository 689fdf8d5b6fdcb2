"""The rows of a table, however it was saved."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import listed, quoted, words
from oxiward_core.files.source import MAX_LINE, Source, WrongKind
from oxiward_core.files.workbook import Workbook

Row = tuple[int, list[str]]  # the line it starts on, and its cells without the spaces around them

SAMPLE_ROWS = 400
MAX_LINES_IN_A_ROW = 30
_MAX_LEAD = 100_000  # lines searched for the sample
_SEPARATORS = "\t;|,"  # the comma is last: beside any other, it is a decimal mark or part of a date
_DECIMAL = {mark: re.compile(rf"-?(\d+[{mark}](\d\d?|\d{{4,}})|(0|\d{{4,}})[{mark}]\d+)") for mark in ".,"}


class Table:
    """CSV and its kin, gzipped or not, or xlsx. `rows` streams, and may be called again."""

    def __init__(self, source: Source, spaces: bool = True) -> None:
        """`spaces`: whether spaces separate the cells when nothing else does."""
        self.source = source
        if not source.is_zip:
            source.require_text()
        self._workbook = Workbook(self.source) if self.source.is_zip else None
        self.notes: list[str] = []
        if self._workbook and self._workbook.unread:
            self.notes.append(f"These sheets were not read: {listed(self._workbook.unread)}.")
        self.separator = "" if self._workbook else _separator(self.source.lines(), " " if spaces else ",")
        self.sample = list(
            islice((row for row in islice(self._all_rows(), _MAX_LEAD) if any(row[1])), SAMPLE_ROWS)
        )
        if not self.sample:
            raise WrongKind("The file is empty.")
        self.decimal = _decimal_mark(self.sample, self.separator)

    @property
    def is_workbook(self) -> bool:
        return self._workbook is not None

    def rows(self) -> Iterator[Row]:
        """Every row that holds anything, titles and closing text included."""
        return (row for row in self._all_rows() if any(row[1]))

    def _all_rows(self) -> Iterator[Row]:
        return self._workbook.rows() if self._workbook else _split(self.source.lines(), self.separator)


def heading(above: list[Row], width: int) -> list[str]:
    """The column names, from the rows above the data: the last that is wide enough, and its units."""
    wide = [cells for _, cells in above if sum(map(bool, cells)) >= max(2, (width + 1) // 2)]
    units = [cells for _, cells in above[-1:] if _is_units(cells)]
    if units and wide and wide[-1] is units[0]:
        wide.pop()
    if not wide:
        return []
    below = units[0] if units else []
    return [
        name if set(words(unit)) <= set(words(name)) else f"{name} {unit}".strip()
        for name, unit in zip(wide[-1], chain(below, [""] * len(wide[-1])), strict=False)
    ]


def find_column(names: list[str], choice: str, option: str) -> int:
    """The column that a user chose, by its name or by its number from 1."""
    found = [index for index, name in enumerate(names) if "".join(words(name)) == "".join(words(choice))]
    if len(found) == 1:
        return found[0]
    if found:
        raise Invalid(f"Several columns are named {quoted(choice)}. Give {option} as a number, from 1.")
    if choice.strip().isdecimal() and len(choice) < 6 and 1 <= int(choice) <= len(names):
        return int(choice) - 1
    raise Invalid(f"{option} is {quoted(choice)}, but the file's columns are {listed(names)}.")


_UNITS = re.compile(r"%|bpm|min|1|[mu]?s|sec|counts?|adc|m?v|units?|hh|mm|ss|yy(yy)?|dd|percent|pct|a|u|au")


def _is_units(cells: list[str]) -> bool:
    """Most of them, since a row of units may also have one that is not known here."""
    known = [all(map(_UNITS.fullmatch, words(cell))) for cell in cells if cell]
    return all(known) or (sum(known) * 2 > len(known) and (known[0] or not cells[0]))


def _separator(lines: Iterable[str], fallback: str) -> str:
    sample = list(islice((line for line in islice(lines, _MAX_LEAD) if line.strip()), SAMPLE_ROWS))
    if sample and (told := re.fullmatch(r'"?sep=([\t;|, ])"?', sample[0], re.IGNORECASE)):
        return told[1]
    bare = [re.sub(r'"[^"]*"', "", line) for line in sample if not line.startswith("#")]
    found = {separator: sum(separator in line for line in bare) for separator in _SEPARATORS}
    most = max(found.values())
    if most * 4 < len(bare) or most == 0:
        return fallback
    usual = [separator for separator in _SEPARATORS if found[separator] >= most * 0.6]
    # One that the heading lacks is inside the cells, as in a list of times.
    headings = [line for line in bare[:20] if not re.search(r"\d\d", line)]
    counts = {each: Counter(line.count(each) for line in bare).most_common(1)[0][0] for each in usual}
    heads = (each for each in usual if any(0 < line.count(each) >= counts[each] - 1 for line in headings))
    best = next(heads, usual[0])
    return best if counts[best] > counts[usual[0]] + 1 else usual[0]


def _split(lines: Iterator[str], separator: str) -> Iterator[Row]:
    numbered = enumerate(lines, 1)
    ahead: list[tuple[int, str]] = []
    while entry := (ahead.pop(0) if ahead else next(numbered, None)):
        at, line = entry
        if '"' not in line:
            yield at, line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
            continue
        if line.count('"') % 2:
            ahead += islice(numbered, MAX_LINES_IN_A_ROW - len(ahead))
            line = _continued(line, ahead, separator)
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise Invalid(f"Line {at} cannot be split into cells: check its quotation marks.") from error
        yield at, [cell.strip() for cell in cells]


def _continued(line: str, ahead: list[tuple[int, str]], separator: str) -> str:
    """Join the lines of a quoted cell. A stray quotation mark must not swallow the rows after it."""
    joined = line
    for taken, (_, following) in enumerate(ahead, 1):
        joined += "\n" + following
        if len(joined) > MAX_LINE:
            break
        if following.count('"') % 2:
            inside = joined[line.rindex('"') : len(joined) - len(following) + following.index('"')]
            opens_a_cell = line[: line.index('"')].rstrip(" ")[-1:] in ("", separator)
            holds_a_row = inside.count(separator) >= max(1, line.count(separator)) and (
                following.count(separator) == line.count(separator)
            )
            if opens_a_cell and not (holds_a_row and any(map(str.isdigit, inside))):
                del ahead[:taken]
                return joined
            break
    before, _, after = line.rpartition('"')
    return before + after


def _decimal_mark(sample: list[Row], separator: str) -> str:
    cells = [cell for _, row in sample for cell in row[:64]]
    points, commas = (sum(bool(_DECIMAL[mark].fullmatch(cell)) for cell in cells) for mark in ".,")
    if points or commas:
        return "," if commas > points else "."
    return "," if separator == ";" and any(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells) else "."
