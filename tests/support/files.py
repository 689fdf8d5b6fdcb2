"""Files as people save them, made in memory."""

import io
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from oxiward_core.base.time_units import from_datetime, to_datetime
from oxiward_core.files.options import Ambiguous, Options
from oxiward_core.files.oximetry.upload import Upload

NOW = from_datetime(datetime(2026, 12, 1, tzinfo=UTC))

# For a test whose SQL other tests already run on both kinds of database.
one_database = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def read(content, zone="UTC", name="file", **options):
    """The upload, and its readings as (UTC time in ISO form, SpO2, pulse). A dict is several files."""
    files = content if isinstance(content, dict) else {name: content}
    named = [(name, io.BytesIO(as_bytes(each))) for name, each in files.items()]
    with Upload(named, Options(**options), ZoneInfo(zone), NOW) as upload:
        readings = [each for each in upload.readings() if not each.is_repeat]
    return upload, [(to_datetime(r.t).replace(tzinfo=None).isoformat(), r.spo2, r.pulse) for r in readings]


def asked(content, **options):
    """The choices of each question that the file raises, by option."""
    with pytest.raises(Ambiguous) as doubt:
        read(content, **options)
    assert all(question.option in str(doubt.value) for question in doubt.value.questions)
    return {question.option: question.choices for question in doubt.value.questions}


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def zipped(files, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return packed.getvalue()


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
