import zipfile
from datetime import timedelta

import pytest

from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files import zips
from oxiward_core.files.oximetry import checks, upload
from oxiward_core.files.oximetry.reader import Reader
from tests.support import makers
from tests.support.files import asked, night, read, workbook, zipped
from tests.support.makers import NIGHT, START, expected

DAYS = [START + timedelta(days=day) for day in range(3)]
GOOD = [(97, 70)] * 12
NIGHTS = {
    "c.csv": night(GOOD, DAYS[0].isoformat()),
    "b.SpO2": makers.contec(NIGHT, start=DAYS[1]),
    "a.xlsx": workbook(A=[line.split(",") for line in night(GOOD, DAYS[2].isoformat()).splitlines()]),
}
ALL = expected(GOOD, 4) + expected(NIGHT, 1, start=DAYS[1]) + expected(GOOD, 4, start=DAYS[2])


def test_nights_of_any_kinds_import_together_loose_or_zipped():
    assert read(NIGHTS)[1] == read(zipped(NIGHTS))[1] == ALL


def test_what_else_a_zip_holds_is_passed_over_and_counted():
    others = {
        "README.txt": "Your SpO2 data.",
        "sleep_score.csv": night(GOOD).replace("SpO2,Pulse", "overall,resting"),
        "raw_hr_hr.csv": makers.withings(NIGHT),
        "route.gpx": '<?xml version="1.0"?><gpx/>',
        "unknown.bin": bytes(range(256)),
        "inner.zip": zipped(NIGHTS),
    }
    found, rows = read(zipped({**NIGHTS, **others, "__MACOSX/._c.csv": b"\0\5", "folder/": ""}))
    assert rows == ALL
    assert found.notes[-1].startswith("Files in the zip that gave no readings: 6. 'unknown.bin'")
    with pytest.raises(Invalid, match="No file in the zip holds SpO2"):
        read(zipped(others))
    with pytest.raises(Invalid, match=r"'unknown\.bin': The file is binary"):
        read({**NIGHTS, "unknown.bin": others["unknown.bin"]})


def test_a_damaged_or_doubtful_night_stops_them_all_and_is_named():
    with pytest.raises(Invalid, match=r"'b\.SpO2': This is a Contec .* cut short"):
        read(zipped(NIGHTS | {"b.SpO2": NIGHTS["b.SpO2"][:-9]}))
    doubtful = night(GOOD, "2026-04-03T22:00:00", stamp="%d/%m/%Y %T")
    assert asked(zipped(NIGHTS | {"d.csv": doubtful})) == {"date_order": ["dmy", "mdy"]}


def test_one_date_is_never_given_to_two_files():
    undated = dict.fromkeys("ab", night(GOOD, stamp="%T"))
    with pytest.raises(Invalid, match="on its own"):
        read(undated)
    with pytest.raises(Invalid, match="one at a time"):
        read(undated, date="2026-03-14")


def test_a_zip_that_unpacks_past_a_limit_is_refused(monkeypatch):
    size = len(NIGHTS["c.csv"])
    several = zipped(dict.fromkeys("abc", NIGHTS["c.csv"]))
    for owner, name, limit, cause in (
        (upload, "MAX_UNPACKED_BYTES", 3 * size - 1, "unpacks to over the limit"),
        (Reader, "max_bytes", size - 1, "'a': The file is over the limit"),
        (Reader, "max_bytes", 3 * size - 1, "Together the files are over the limit"),
        (checks, "MAX_ROWS", 35, "rows"),
        (zips, "MAX_MEMBERS", 2, "limit of 2 files"),
        (zips, "MAX_INDEX_BYTES", 100, "files"),
    ):
        with monkeypatch.context() as patch, pytest.raises(TooLarge, match=cause):
            patch.setattr(owner, name, limit)
            read(several)


def test_a_zip_that_understates_its_size_or_cannot_be_bounded_is_refused():
    packed = bytearray(zipped({"a.csv": NIGHTS["c.csv"] * 50}))
    at = packed.index(b"PK\1\2") + 24
    packed[at : at + 4] = len(NIGHTS["c.csv"]).to_bytes(4, "little")
    with pytest.raises(Invalid, match="zip file is damaged"):
        read(bytes(packed))
    with pytest.raises(Invalid, match="unusual method"):
        read(zipped(NIGHTS, zipfile.ZIP_BZIP2))
    packed[at - 16] |= 1
    with pytest.raises(Invalid, match="password"):
        read(bytes(packed))
