"""Which numbers on a serial port's lines are the time, red and IR."""

import re
from collections import Counter

from oxiward_core.errors import Invalid
from oxiward_core.files.raw.light import (
    ENOUGH_ROWS,
    HOW_TO_NAME,
    Channels,
    assume_light,
    counts_up,
    is_row_count,
)
from oxiward_core.files.table import find_column
from oxiward_lab.recordings import MAX_COUNT

_NUMBER = r"(?:([a-z_][a-z_\d]*)\s*[:=\[]\s*)?(-?\d{1,15})(?:\.\d*)?\]?"
_NUMBERS = re.compile(rf"(?:{_NUMBER}[,;\s]+){{1,11}}{_NUMBER}[,;]?", re.IGNORECASE)
_CHECKED_ROWS = 300

Line = tuple[int | None, int, int]  # milliseconds, red, IR
Fields = list[tuple[str, int]]  # each number, after its label or nothing


def fields_of(line: str) -> Fields:
    """Empty for a line that is not a sample."""
    if not _NUMBERS.fullmatch(line):
        return []
    return [(label, int(value)) for label, value in re.findall(_NUMBER, line.lower())]


class SerialColumns:
    def __init__(self, channels: Channels, notes: list[str]) -> None:
        self._channels, self._notes = channels, notes
        self._first: list[Fields] = []
        self._width = 0
        self._places: tuple[int | None, int, int] = (None, 0, 1)

    def is_settled(self, waiting: list[Fields]) -> bool:
        """Two numbers are red and IR. Of more, only how they change tells which are."""
        if not self._width:
            width = Counter(map(len, waiting)).most_common(1)[0][0]
            if width > 2 and len(waiting) < ENOUGH_ROWS:
                return False
            self._choose([fields for fields in waiting if len(fields) == width])
            self._width = width
        return True

    def line(self, fields: Fields) -> Line | None:
        if len(fields) != self._width:
            return None
        time, red, ir = self._places
        named_red, named_ir = _labelled(fields)
        if named_red is not None and named_ir is not None and not any(self._channels):
            red, ir = named_red, named_ir
        if len(self._first) < _CHECKED_ROWS:
            self._check(fields, red, ir)
        if not (0 <= fields[red][1] < MAX_COUNT and 0 <= fields[ir][1] < MAX_COUNT):
            return None
        return None if time is None else fields[time][1], fields[red][1], fields[ir][1]

    def _choose(self, rows: list[Fields]) -> None:
        names = [label or str(at + 1) for at, (label, _) in enumerate(rows[0])]
        given = zip(self._channels, ("--red", "--ir"), _labelled(rows[0]), strict=True)
        red, ir = (find_column(names, choice, flag) if choice else named for choice, flag, named in given)
        known = [place for place in (red, ir) if place is not None]
        columns = {at: [fields[at][1] for fields in rows] for at in range(len(names))}
        assumed, time = [at for at in columns if at not in known], None
        if len(names) > 2:
            assumed, time = assume_light(columns, known)
        red = assumed.pop(0) if red is None else red
        ir = assumed.pop(0) if ir is None else ir
        if red == ir:
            raise Invalid(f"Red and IR are the same column. {HOW_TO_NAME}")
        self._places = None if time is None or is_row_count(columns[time]) else time, red, ir
        # Lines of red,ir and of time,red,ir are what the port is documented to take.
        if len(known) < 2 and (len(names), red, ir) not in ((2, 0, 1), (3, 1, 2)):
            self._notes.append(
                f"Column {names[red]} was taken for red and column {names[ir]} for IR. "
                f"If they are not, {HOW_TO_NAME.lower()}"
            )

    def _check(self, fields: Fields, *places: int) -> None:
        self._first.append(fields)
        for place in places if len(self._first) == _CHECKED_ROWS else ():
            if counts_up([each[place][1] for each in self._first]):
                raise Invalid(f"Column {place + 1} only counts up, so it is not light. Send both red and IR.")


def _labelled(fields: Fields) -> list[int | None]:
    forms = (r"r|red.*", r"ir.*|infrared.*")
    return [
        next((at for at, each in enumerate(fields) if re.fullmatch(form, each[0])), None) for form in forms
    ]
