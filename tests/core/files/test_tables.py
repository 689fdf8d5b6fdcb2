import gzip
import json
import random
import tracemalloc
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files import disk_sort
from oxiward_core.files.options import Options
from oxiward_core.files.oximetry import reader
from oxiward_core.files.oximetry.reader import Reader
from oxiward_core.files.oximetry.upload import Upload
from tests.support.files import NOW, asked, night, read, workbook
from tests.support.needs import recordings

VALUES = [(97, 70), (96, 71), (95, 72), (94, 70), (93, 68), (97, 72)]
TIMES = [datetime.fromisoformat("2026-03-14T23:59:44") + timedelta(seconds=4 * at) for at in range(6)]
EXPECTED = [(time.isoformat(), *pair) for time, pair in zip(TIMES, VALUES, strict=True)]


def spelled(header, row):
    return "\n".join([header, *(row(time, *pair) for time, pair in zip(TIMES, VALUES, strict=True))]) + "\n"


def test_every_makers_layout_gives_the_same_readings():
    folder = recordings().parent / "exports"
    expected = [tuple(row.values()) for row in json.loads((folder / "expected.json").read_text())]
    found = {path.name: read(path.read_bytes()) for path in folder.glob("*.csv")}
    assert len(found) >= 7
    assert {name: (rows, file.skipped) for name, (file, rows) in found.items()} == dict.fromkeys(
        found, (expected, 2)
    )


def test_a_laboratory_file_asks_for_all_it_lacks_at_once_and_is_then_read():
    for path in (recordings() / "hypoxaemia").glob("1*.csv"):
        questions = asked(path.read_bytes())
        assert list(questions) == ["date", "spo2_column", "pulse_column"]
        assert "SpO2 5" in questions["spo2_column"]
        _, rows = read(path.read_bytes(), date="2026-03-14", spo2_column="spo2 5", pulse_column="Pulse 5")
        lines = [line.split(",") for line in path.read_text().splitlines()[1:-1]]
        assert rows == [(f"2026-03-14T{c[0].strip()}", float(c[5]), float(c[10])) for c in lines]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_separator_and_line_end_change_nothing(encoding, separator, end):
    text = "Nächtliche Messung\n\n" + night(VALUES) + ",,\nEnde\n"
    assert read(text.replace(",", separator).replace("\n", end).encode(encoding))[1] == EXPECTED


@pytest.mark.parametrize(
    "stamp",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M:%S.000+0000",
        "%Y/%m/%d %H:%M:%S UTC",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d/%m/%y %H:%M:%S",
        "%y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H.%M.%S",
        "%d.%m.%Y - %H:%M:%S",
        "%H:%M:%S %d-%m-%Y",
        "%H:%M:%S %Y-%m-%d",
        "%I:%M:%S%p %b %d, %Y",
        '"%A, %B %d, %Y at %I:%M:%S %p"',
        "%d-%b-%y %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S UTC %Y",
        "%H:%M:%S %d März %Y",
        "%H:%M:%S мар. %d %Y",
        "%H:%M:%S 3月 %d %Y",
        "%H:%M:%S thg 3 %d %Y",
        "%d de marzo de %Y %H:%M:%S",
        "%Y年%m月%d日 %H時%M分%S秒",
        "%Y. %m. %d. %H:%M:%S",
        "%d/%m/2569 %H:%M:%S",
        "%Y%m%d%H%M%S",
        "%Y%m%d_%H%M%S",
    ],
)
def test_a_time_is_read_however_it_is_spelled(stamp):
    assert read(night(VALUES, stamp=stamp))[1] == EXPECTED


def unix(time):
    return int(time.replace(tzinfo=ZoneInfo("UTC")).timestamp())


LAYOUTS = {
    "no heading": ("", lambda t, s, p: f"{t},{s},{p}"),
    "spaces": ("Date Time SpO2 Pulse", lambda t, s, p: f"{t}  {s}  {p}"),
    "pulse first": ("Date,Time,PULSE,SPO2", lambda t, s, p: f"{t:%F,%T},{p},{s}"),
    "units": ("Time,SpO₂,HR\n,%,bpm", lambda t, s, p: f"{t},{s} %,{p} bpm"),
    "decimal comma": ("Zeit;SpO2;Puls", lambda t, s, p: f"{t};{s},0;{p},0"),
    "fractions": ("Time,BloodOx,Heart rate", lambda t, s, p: f"{t},{s / 100},{p}"),
    "unknown language": ("Wakati,Hewa,Mapigo,Mwendo", lambda t, s, p: f"{t},{s},{p},0"),
    "chinese": ("时间,脉率,血氧,血氧提醒", lambda t, s, p: f"{t},{p},{s},0"),
    "korean half days": (
        "시간,산소,맥박",
        lambda t, s, p: f"{t:%F} {'오후' if t.hour else '오전'} {t:%I:%M:%S},{s},{p}",
    ),
    "spanish half days": (
        "Hora,SpO2,FC",
        lambda t, s, p: f"{t:%F %I:%M:%S}\u202f{'p' if t.hour else 'a'}. m.,{s},{p}",
    ),
    "parts": (
        "Year,Month,Day,Hour,Minute,Second,Pulse,SpO2",
        lambda t, s, p: f"{t:%Y,%m,%d,%H,%M,%S},{p},{s}",
    ),
    "unix ms": ("ts,spo2,hr", lambda t, s, p: f"{unix(t)}000,{s},{p}"),
    "serial": ("Time,SpO2,PR", lambda t, s, p: f"{unix(t) / 86400 + 25569:.6f},{s},{p}"),
    "unix beside local": (
        "Session,Index,Timestamp,Date,Time,O2 Saturation,Beats / min,Perfusion Index,Breaths / min",
        lambda t, s, p: f"0,1,{unix(t)},{t + timedelta(hours=2):%m/%d/%y,%I:%M:%S %p},{s},{p},1.6,24",
    ),
    "date once a day": (
        "Date,Time,SpO2,PR",
        lambda t, s, p: f"{t.date() if t.second in (44, 0) else ''},{t:%T},{s},{p}",
    ),
    "details above": (
        "Name,Simulated\nStart,2026-03-14 23:00:00,4\nTime,SpO2,PR",
        lambda t, s, p: f"{t},{s},{p}",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_is_recognised_by_its_content(layout):
    assert read(spelled(*LAYOUTS[layout]))[1] == EXPECTED


@pytest.mark.parametrize(
    ("header", "encoding"), [("Время,Пульс,Кислород", "cp1251"), ("時間,脈拍数,酸素レベル", "cp932")]
)
def test_a_heading_in_an_old_code_page_is_read(header, encoding):
    assert read(spelled(header, lambda t, s, p: f"{t},{p},{s}").encode(encoding))[1] == EXPECTED


def test_gzip_and_workbooks_are_read():
    rows = [(time, *pair) for time, pair in zip(TIMES, VALUES, strict=True)]
    heading = ("Time", "SpO2", "Pulse")
    apart = [("Date", *heading), *((t.date(), t.time(), s, p) for t, s, p in rows)]
    assert read(gzip.compress(night(VALUES).encode()))[1] == EXPECTED
    assert read(workbook(Notes=[("Read me",)], Diary=[("Diary",), (), *apart]))[1] == EXPECTED
    assert read(workbook(Saturday=[heading, *rows[:4]], Sunday=[heading, *rows[4:]]))[1] == EXPECTED


@pytest.mark.parametrize(
    "marker", ["--,--", ",", "0,0", "127,255", "255,65535", "500,500", "-999,-1", "N/A,NaN"]
)
def test_a_marker_for_no_value_is_not_a_reading(marker):
    file, rows = read(night([*[marker.split(",")] * 500, (97, 70)]))
    assert ([row[1:] for row in rows], file.skipped) == ([(97, 70)], 500)


def test_a_low_or_implausible_value_is_kept_for_the_rules_to_judge():
    values = [(55, 127), (101, 30), (127, 80)]
    assert [row[1:] for row in read(night(values))[1]] == [(55, 127), (101, 30), (None, 80)]


def test_unnamed_columns_are_never_swapped_for_a_patient_whose_oxygen_is_low():
    ill = night([(76, 96), (75, 97), (74, 95)]).replace("SpO2,Pulse", "Hewa,Mapigo")
    assert asked(ill)["spo2_column"] == ["Hewa", "Mapigo"]
    assert read(ill, spo2_column="Hewa")[1][0][1:] == (76, 96)
    assert read(ill.replace(",97", ",112"))[1][0][1:] == (76, 96)


@pytest.mark.parametrize("header", ["Time,Battery,Pulse", "Time,SYS,DIA"])
def test_a_file_with_no_spo2_is_refused(header):
    with pytest.raises(Invalid, match="No column holds SpO2"):
        read(night(VALUES).replace("Time,SpO2,Pulse", header))


def test_day_and_month_are_asked_for_unless_the_file_shows_them():
    evening = night(VALUES, start="2026-04-03T22:00:00", stamp="%d/%m/%Y %T")
    assert asked(evening) == {"date_order": ["dmy", "mdy"]}
    assert read(evening, date_order="dmy")[1][0][0] == "2026-04-03T22:00:00"
    assert read(evening, date_order="MDY")[1][0][0] == "2026-03-04T22:00:00"
    assert read(evening + "13/04/2026 08:00:00,97,70\n")[1][0][0] == "2026-04-03T22:00:00"
    assert read(night(VALUES, "2026-04-03T22:00:00", stamp="%T %m月 %d %Y"))[1][0][0] == "2026-04-03T22:00:00"
    for stamp in ("%d/%m/%Y %T", "%m/%d/%Y %T"):
        assert read(night(VALUES, start="2026-04-03T23:59:50", stamp=stamp))[1][0][0] == "2026-04-03T23:59:50"


def test_times_with_no_date_run_through_midnight_from_the_given_day():
    assert asked(night(VALUES, stamp="%T")) == {"date": []}
    assert read(night(VALUES, stamp="%T"), date="2026-03-14")[1] == EXPECTED
    counted = spelled("Seconds,SpO2,Pulse", lambda t, s, p: f"{(t - TIMES[0]).seconds},{s},{p}")
    assert "date" in asked(counted, date="2026-03-14")
    assert read(counted, date="2026-03-14T23:59:44")[1] == EXPECTED


def test_a_stated_offset_outranks_the_option_which_outranks_the_patients_zone():
    assert read(night(VALUES), zone="Asia/Tokyo")[1][0][0] == "2026-03-14T14:59:44"
    assert read(night(VALUES), zone="Asia/Tokyo", timezone="-05:00")[1][0][0] == "2026-03-15T04:59:44"
    assert read(night(VALUES, stamp="%FT%T+05:30"), timezone="Asia/Tokyo")[1][0][0] == "2026-03-14T18:29:44"


def across(start, hours, step_s, device_follows=True):
    """The true times of a recording in Berlin, and its file."""
    first = datetime.fromisoformat(start + "+00:00")
    times = [first + timedelta(seconds=at) for at in range(0, int(hours * 3600), step_s)]
    berlin = ZoneInfo("Europe/Berlin")
    kept = first.astimezone(berlin).utcoffset()
    shown = [time.astimezone(berlin) if device_follows else time + kept for time in times]
    lines = [f"{time:%F %T},{90 + at % 10},{60 + at % 37}" for at, time in enumerate(shown)]
    return [f"{time:%FT%T}" for time in times], lines


@pytest.mark.parametrize("step_s", [20, 1800])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("start", ["2026-03-28T23:00:00", "2026-10-24T23:00:00", "2026-10-25T00:30:00"])
def test_a_night_runs_unbroken_through_a_change_of_the_clocks(start, newest_first, step_s):
    times, lines = across(start, 4, step_s)
    _, rows = read("Time,SpO2,PR\n" + "\n".join(lines[:: -1 if newest_first else 1]), zone="Europe/Berlin")
    assert [(row[0], row[2]) for row in rows] == [(time, 60 + at % 37) for at, time in enumerate(times)]


@pytest.mark.parametrize("start", ["2026-03-28T23:00:00", "2026-10-24T23:00:00"])
def test_a_device_that_missed_the_change_of_the_clocks_loses_no_hour(start):
    times, lines = across(start, 4, 20, device_follows=False)
    file, rows = read("Time,SpO2,PR\n" + "\n".join(lines), zone="Europe/Berlin")
    assert [row[0] for row in rows] == times
    assert any("clocks changed" in note for note in file.notes)


def test_the_hour_that_comes_twice_is_settled_by_what_follows_or_asked_for():
    times, lines = across("2026-10-25T01:30:00", 1, 20)
    assert [row[0] for row in read("\n".join(lines), zone="Europe/Berlin", spo2_column="2")[1]] == times
    inside = "Time,SpO2,PR\n" + "\n".join(lines[:10])
    assert asked(inside, zone="Europe/Berlin") == {"timezone": ["UTC+02:00", "UTC+01:00"]}
    assert read(inside, timezone="UTC+01:00")[1][0][0] == times[0]


def test_rows_in_any_order_come_out_oldest_first(monkeypatch):
    monkeypatch.setattr(disk_sort, "_RUN", 200)
    text = night([(90 + at % 10, 70) for at in range(1000)])
    heading, *lines = text.splitlines()
    random.Random(1).shuffle(lines)
    assert read("\n".join([heading, *lines]))[1] == read(text)[1]


def test_rows_that_share_a_time_are_kept_unless_they_are_the_same():
    file, rows = read(night([(97, 70), (84, 70), (97, 70)], step_s=0))
    assert ([row[1] for row in rows], file.streams.repeats) == ([97, 84], 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("Time,SpO2,Pulse\n", "no readings"),
        (night([("--", "--")] * 3), "None of the file's 3 rows"),
        (night(VALUES).replace("2026-03-14 23:59:44", "2026-03-14 25:59:44"), "Line 2: the time"),
        (night(VALUES).replace("2026-03-14 23:59:52", "2026-02-30 23:59:52"), "Line 4: the time"),
        (night(VALUES).replace(",95,", ",<70,"), "Line 4: '<70'"),
        (night(VALUES).replace(",95,", ",95,5,"), "Line 4 has 4 cells"),
        (night(VALUES).replace(",95,", ",95"), "Line 4 has 2 cells"),
        (night(VALUES, start="2027-01-01T10:00:00"), "in the future"),
        (night(VALUES, start="1970-01-01T10:00:00"), "clock was not set"),
        (night(VALUES, start="2026-03-14T22:00:00", stamp="%F %H:%M"), "no seconds"),
        (night(VALUES, start="2026-03-15T00:59:50", stamp="%F %I:%M:%S"), "no AM or PM"),
        (night(VALUES, step_s=86_400, stamp="%F"), "no times of day"),
        (night(VALUES, stamp="%F %T IST"), "date or a time"),
        (b"%PDF-1.7", "PDF"),
        (bytes(range(256)) * 9, "binary"),
        (gzip.compress(night(VALUES).encode(), mtime=0)[:-9], "cut short"),
        (workbook(Diary=[(1, 2)])[:900], "cut short"),
        ("9" * 200_000, "not a table"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 16 else "",
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(content, cause):
    with pytest.raises(Invalid, match=cause):
        read(content)


@pytest.mark.parametrize(
    "option", ["timezone", "date", "date_order", "spo2_column", "time_column", "time_format", "encoding"]
)
@pytest.mark.parametrize("value", ["../x", "\0", "hex", "9" * 99])
def test_a_wrong_option_is_named(option, value):
    with pytest.raises(Invalid, match=option):
        read(night(VALUES, stamp="%T"), **{"date": "2026-03-14", option: value})


def test_the_limits_hold_for_what_a_file_unpacks_to(monkeypatch):
    text = night(VALUES * 100)
    monkeypatch.setattr(reader, "MAX_ROWS", 599)
    with pytest.raises(TooLarge, match="599 rows"):
        read(text)
    monkeypatch.setattr(Reader, "max_bytes", len(text) - 1)
    with pytest.raises(TooLarge, match="MiB"):
        read(gzip.compress(text.encode()))


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_sort, "_RUN", 512)
    monkeypatch.setattr("oxiward_core.files.source.SAMPLE_BYTES", 1000)
    monkeypatch.setattr("oxiward_core.files.oximetry.vital_columns._EVIDENCE_ROWS", 100)
    peaks = []
    for rows in (3000, 9000):
        (path := tmp_path / "night.csv").write_text(night([(97, 70)] * rows))
        tracemalloc.start()
        with Upload([("night.csv", path)], Options(), ZoneInfo("UTC"), NOW) as file:
            assert sum(1 for _ in file.readings()) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] * 1.2


@pytest.mark.parametrize("before", ["Simulated Quillfeather", "May", "O2Ring 2041", ""])
def test_a_word_before_an_iso_date_moves_no_column(before):
    ill = "Patient,Time,SpO2,Pulse\n" + "".join(f"{before},{time},85,96\n" for time in TIMES)
    assert read(ill)[1] == [(time.isoformat(), 85, 96) for time in TIMES]


def test_rows_that_outgrow_their_heading_are_asked_about_unless_nothing_can_have_moved():
    slid = spelled("Name,Pulse,SpO2,Time", lambda t, s, p: f"Quillfeather, Simulated,{p},{s},{t}")
    assert asked(slid) == {"spo2_column": ["3", "4", "none"], "pulse_column": ["3", "4", "none"]}
    assert read(slid, spo2_column="4", pulse_column="3")[1] == EXPECTED
    assert read(spelled("Time,SpO2,Pulse", lambda t, s, p: f"{t},{s},{p},0,"))[1] == EXPECTED
    assert read(night(VALUES).replace(",72\n", ",72,felt dizzy\n", 1))[1] == EXPECTED


def test_a_column_whose_values_do_not_fit_its_name_is_asked_about():
    swapped = night([(120, 93)] * 9)
    assert asked(swapped) == {"spo2_column": ["SpO2", "Pulse", "none"]}
    assert read(swapped, spo2_column="Pulse", pulse_column="SpO2")[1][0][1:] == (93, 120)


@pytest.mark.parametrize("values", [(96, 80), (66, 96)])
def test_unnamed_columns_that_could_each_be_spo2_are_asked_about(values):
    assert asked(night([values] * 9).replace("SpO2,Pulse", "Hewa,Mapigo"))["spo2_column"] == [
        "Hewa",
        "Mapigo",
    ]


def test_the_time_of_a_reading_is_the_column_that_moves():
    started = spelled("Session,Date,Time,SpO2,PR", lambda t, s, p: f"{TIMES[0]},{t:%F,%T},{s},{p}")
    assert read(started)[1] == EXPECTED
    halves = spelled("Time,,SpO2,PR", lambda t, s, p: f"{t:%F %I:%M:%S,%p},{s},{p}")
    assert read(halves)[1] == EXPECTED
    with pytest.raises(Invalid, match="All 12 readings have one time"):
        read(night(VALUES * 2, step_s=0))


def test_a_row_that_is_dated_far_from_its_neighbours_is_pointed_out():
    upload, _ = read(night(VALUES).replace("03-14 23:59:56", "03-04 23:59:56"))
    assert upload.notes[0].startswith("Line 5 is dated hours away")


def test_a_unit_in_the_heading_and_in_a_row_of_its_own_loses_no_column():
    upload, _ = read(spelled("Time,SpO2(%),PR(bpm),PI(%)\n,%,bpm,%", lambda t, s, p: f"{t},{s},{p},2.5"))
    assert upload.first_reader.columns["pi"] == "PI(%)"
