import csv
import io

import pytest

from oxiward_core.overview import exports
from tests.support.files import one_database
from tests.support.ward import Ward, ok


@pytest.fixture
def ward(database, clock, monkeypatch):
    monkeypatch.setattr(exports, "BATCH", 21)
    return Ward(database, clock, timezone="Asia/Kolkata")


def exported(ward, kind, **params):
    response = ward.staff.get(f"{ward.path}/exports/{kind}.csv", params=params)
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    assert response.content.startswith(b"\xef\xbb\xbf")
    return response.content


def rows(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def imported(ward, content):
    return ward.staff.post(ward.path + "/imports", files={"file": ("a", content)})


@pytest.mark.parametrize("separator", ["comma", "semicolon"])
def test_an_export_imports_back_unchanged(ward, separator):
    extras = {"pi": [1.234] * 30, "quality": [0] * 30, "irregular": [1] * 30, "reason": ["moving"] * 30}
    ward.stream(
        30, spo2=[97.125, 96, 97, None, 127, 0, -999, 60], pulse=[70, None, 255, 71.5, 70, 72], **extras
    )
    ward.type(spo2=91, pulse=35)
    ward.pair("another node")
    ward.publish({"t": ward.clock() - 2000, "dt": 250, "spo2": [95] * 12, "pulse": [None] * 12})
    content = exported(ward, "readings", separator=separator)
    assert (ok(imported(ward, content))["imported"], len(ward.readings())) == (0, 43)
    other = ward.another(paired=False, timezone="America/Lima")
    assert ok(imported(other, content))["imported"] == 43

    def plain(patient):
        return sorted((row | {"origin": row["origin"] == "typed"} for row in patient.readings()), key=str)

    assert plain(other) == plain(ward)


@one_database
def test_a_devices_spot_check_is_marked_and_is_judged_alone_when_imported(ward):
    ward.stream(30, spo2=97)
    ward.clock.advance(10)
    ward.publish({"t": ward.clock(), "spo2": 86, "pulse": 90, "spot": True})
    content = exported(ward, "readings")
    assert [row["spot"] for row in rows(content)[-2:]] == ["", "1"]
    other = ward.another(paired=False)
    ok(imported(other, content))
    assert [(row["spo2"], row["spot"]) for row in other.readings()[-2:]] == [(97, None), (86, True)]
    assert other.open() == {"spo2_low": "urgent"}


@one_database
def test_missing_is_empty_and_times_are_the_patients(ward):
    ward.stream(60, spo2=[97, None])
    first, second = rows(
        exported(ward, "readings", **{"from": "2026-12-20T10:00:09Z", "to": "2026-12-20T10:00:10Z"})
    )
    assert (first["time"], first["local_time"]) == ("2026-12-20T15:30:09+05:30", "2026-12-20 15:30:09")
    assert (first["spo2"], second["spo2"], second["raw_spo2"], second["pi"]) == ("97", "", "", "")


def test_alerts_and_observations_are_whole_and_their_text_stays_text(ward):
    notes = ['=HYPERLINK("x")', 'Zoë said, "fine"\nthen slept', "-2 today"]
    for note, spo2 in zip(notes, (90, 97, 93), strict=True):
        ward.clock.advance(minutes=1)
        ward.type(spo2=spo2, note=note, symptoms=["cough", "fever"])
    found = rows(exported(ward, "observations"))
    assert [row["note"] for row in found] == ["'" + notes[0], notes[1], "'" + notes[2]]
    assert (found[0]["news2"], found[0]["temperature"], found[0]["symptoms"]) == ("3", "", "cough fever")
    alerts = [(row["severity"], row["value"], row["resolved_at"]) for row in rows(exported(ward, "alerts"))]
    assert alerts == [("urgent", "90", "2026-12-20T15:32:00+05:30"), ("warning", "93", "")]
    for kind in ("alerts", "observations"):
        assert f"export of {kind}" in imported(ward, exported(ward, kind)).json()["detail"]


@pytest.mark.parametrize(
    "text", ["=1+1", " +1", "-1", "@SUM(A1)", "\t=1", "＝1", "a;=1+1", "a\n=1", "a;-cmd|x"]
)
def test_no_text_starts_a_formula_wherever_a_spreadsheet_splits_it(text):
    pieces = exports.as_text(text).replace(";", "\n").replace("\t", "\n").splitlines()
    assert not any(piece.strip().startswith(tuple("=+-@＝")) for piece in pieces)
