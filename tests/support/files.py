"""Files as people save them, made in memory."""

import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from oxiward_core.base.time_units import from_datetime, to_datetime
from oxiward_core.files.options import Options
from oxiward_core.files.oximetry import OximetryFile

NOW = from_datetime(datetime(2026, 12, 1, tzinfo=UTC))

# For a test whose SQL other tests already run on both kinds of database.
one_database = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def read(content, zone="UTC", **options):
    """The opened file, and its readings as (UTC time in ISO form, SpO2, pulse)."""
    data = content.encode() if isinstance(content, str) else content
    with OximetryFile(io.BytesIO(data), Options(**options), ZoneInfo(zone), NOW) as file:
        rows = [(to_datetime(r.t).replace(tzinfo=None).isoformat(), r.spo2, r.pulse) for r in file.readings()]
    return file, rows


def night(values, start="2026-03-14T23:59:44", step_s=4, stamp="%Y-%m-%d %H:%M:%S"):
    """A CSV of (SpO2, pulse) pairs at even steps."""
    first = datetime.fromisoformat(start)
    rows = (
        f"{first + timedelta(seconds=at * step_s):{stamp}},{spo2},{pulse}\n"
        for at, (spo2, pulse) in enumerate(values)
    )
    return "Time,SpO2,Pulse\n" + "".join(rows)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()
