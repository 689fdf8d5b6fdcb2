"""An EmotiBit's log. A row is a packet: milliseconds, number, count, tag, version, reliability, values."""

import re
from collections import deque
from collections.abc import Iterator

from oxiward_core.files.cells import number
from oxiward_core.files.table import Row, Table

NAMES = ["ms", "PR", "PI"]  # PR is red, and PI infrared
_TAG = re.compile(r"[A-Z][A-Z\d%]")
_TOGETHER_MS = 30
_MAX_WAITING = 1000


def is_emotibit(table: Table) -> bool:
    packets = [
        cells
        for _, cells in table.sample
        if len(cells) > 5 and _TAG.fullmatch(cells[3]) and all(number(cell) is not None for cell in cells[:3])
    ]
    return len(packets) * 2 > len(table.sample)


def emotibit_rows(table: Table) -> Iterator[Row]:
    """A row a sample, with its packet's time. A sample that lost one of its colours has empty cells."""
    red, ir = deque[tuple[int, str]](), deque[tuple[int, str]]()
    for line, cells in table.rows():
        if len(cells) < 7 or cells[3] not in NAMES[1:]:
            continue
        sent, values = number(cells[0], table.decimal), [cell for cell in cells[6:] if cell]
        if sent is None or number(cells[2], table.decimal) != len(values):
            continue  # a torn packet, whose last value may be cut short
        ms = round(sent)
        # The colours are sent together, give or take a sample. More that is left over has lost its partner.
        for waiting in (red, ir):
            if len(waiting) > 1 and (abs(ms - waiting[-1][0]) > _TOGETHER_MS or len(waiting) > _MAX_WAITING):
                yield from ((line, [str(then), "", ""]) for then, _ in waiting)
                waiting.clear()
        (red if cells[3] == "PR" else ir).extend((ms, value) for value in values)
        while red and ir:
            yield line, [str(max(red[0][0], ir[0][0])), red.popleft()[1], ir.popleft()[1]]
