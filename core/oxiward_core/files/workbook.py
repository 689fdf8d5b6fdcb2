"""The rows of an xlsx workbook, as text."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files.source import Source, WrongKind
from oxiward_core.files.zips import open_zip

MAX_COLUMNS = 1024
MAX_ROWS = 1 << 20  # the format's own limit
MAX_SHEETS = 100
MAX_PART_BYTES = 32 << 20  # texts and styles are held in memory; sheets are streamed
_MARKUP = 4  # a sheet's XML is about this many times the size of its CSV

warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which are not read


class Workbook:
    """Reads the fullest sheet, and every other with the same heading (a night a sheet, say)."""

    def __init__(self, source: Source) -> None:
        self._source = source
        _check_parts(source)
        with self._open() as book:
            samples = {
                sheet.title: [cells for cells in islice(_cells(sheet), 200) if sum(map(bool, cells)) > 1]
                for sheet in book.worksheets[:MAX_SHEETS]
            }
        tables = {title: rows for title, rows in samples.items() if rows}
        if not tables:
            self.sheets, self.unread = list(samples)[:1], []
            return
        heading = max(tables.values(), key=len)[0]
        self.sheets = [title for title, rows in tables.items() if rows[0] == heading]
        self.unread = [title for title in tables if title not in self.sheets]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        with self._open() as book:
            for title in self.sheets:
                yield from enumerate(_cells(book[title]), 1)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import openpyxl  # slow to import, and seldom needed

        with self._source.open() as raw:
            try:
                yield openpyxl.load_workbook(raw, read_only=True, data_only=True, keep_links=False)
            except Exception as error:  # openpyxl lets the errors of zip, zlib and XML through as they are
                raise Invalid("The workbook is damaged or cut short. Save it again, or as CSV.") from error


def is_workbook(source: Source) -> bool:
    with open_zip(source) as archive:
        return any(name.startswith("xl/") for name in archive.namelist())


def _check_parts(source: Source) -> None:
    if not is_workbook(source):
        raise WrongKind("The file is a zip archive, but not xlsx. Unpack it, or save it as CSV or xlsx.")
    with open_zip(source) as archive:
        parts = archive.infolist()
    source.check_size(sum(part.file_size for part in parts) // _MARKUP)
    if any(part.file_size > MAX_PART_BYTES and "worksheets/" not in part.filename for part in parts):
        raise TooLarge(f"The workbook holds over {MAX_PART_BYTES >> 20} MiB of text. Save it as CSV.")


def _cells(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    for row in islice(sheet.iter_rows(values_only=True), MAX_ROWS):
        yield [_text(value) for value in row[:MAX_COLUMNS]]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return (datetime.min + timedelta(seconds=value.total_seconds() % 86_400)).time().isoformat()  # noqa: DTZ901
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()
