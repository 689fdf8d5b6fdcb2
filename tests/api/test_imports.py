import json
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
from sqlalchemy import func, select

from oxiward_core.files.oximetry.upload import MAX_SENT_BYTES
from oxiward_core.imports import oximeter_files, staging
from oxiward_core.monitors import rejudging
from oxiward_core.tables.readings import sources
from tests.support import makers
from tests.support.api import Api
from tests.support.files import night, one_database, zipped
from tests.support.needs import recordings
from tests.support.ward import Ward, ok

DIP = [(97, 70)] * 20 + [(88, 80)] * 30 + [(97, 70)] * 320


def seconds(values, start="2026-12-19T23:00:00"):
    return night(values, start, step_s=1)


@pytest.fixture
def ward(database, clock):
    return Ward(database, clock, Api(database, clock, webhook_allow="127.0.0.1"))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(oximeter_files, "BATCH", 101)


def send(ward, content, path="/imports", client=None, **options):
    return (client or ward.staff).post(ward.path + path, files={"file": ("night.csv", content)}, data=options)


def counts(response):
    assert response.status_code == 201, response.text
    return tuple(response.json()[name] for name in ("imported", "duplicates", "skipped"))


def stored_files(ward):
    with ward.database.read() as conn:
        return conn.scalar(select(func.count()).where(sources.c.kind != "device"))


@one_database
def test_every_makers_file_gives_the_expected_readings_in_the_patients_zone(ward):
    folder = recordings().parent / "exports"
    expected = [
        (datetime.fromisoformat(row["local_time"] + "+09:00"), row["raw_spo2"], row["raw_pulse"])
        for row in json.loads((folder / "expected.json").read_text())
    ]
    for path in folder.glob("*.csv"):
        patient = ward.another(paired=False, timezone="Asia/Tokyo")
        assert counts(send(patient, path.read_bytes())) == (8, 0, 2)
        found = [
            (datetime.fromisoformat(r["time"]), r["raw_spo2"], r["raw_pulse"]) for r in patient.readings()
        ]
        assert found == expected


@one_database
def test_an_ambiguous_file_is_refused_with_the_options_that_settle_it(ward):
    content = (recordings() / "hypoxaemia" / "100001.csv").read_bytes()
    refused = send(ward, content)
    assert refused.status_code == 422
    assert [error["field"] for error in refused.json()["errors"]] == ["date", "spo2_column", "pulse_column"]
    assert "SpO2 5" in ok(send(ward, content, "/imports/preview"))["questions"][1]["choices"]
    assert ward.readings() == []
    assert counts(send(ward, content, date="2026-12-19", spo2_column="SpO2 5", pulse_column="Pulse 5")) == (
        1090,
        0,
        0,
    )
    assert (ward.alert()["severity"], ward.alert()["late"]) == ("urgent", True)


@one_database
def test_an_option_in_the_query_counts_too(ward):
    assert ok(send(ward, seconds(DIP[:3]), "/imports?timezone=Asia/Tokyo"))["first"] == "2026-12-19T14:00:00Z"


@one_database
def test_an_import_is_judged_exactly_as_the_same_values_from_a_device(ward):
    values = [(97, 70), (97, 70), (97, 70), (60, 30), (101, 70), *DIP]
    ward.stream(len(values), spo2=[each[0] for each in values], pulse=[each[1] for each in values])
    other = ward.another(paired=False)
    ok(send(other, seconds(values, "2026-12-20T10:00:01")))
    assert [row | {"origin": "device"} for row in other.readings()] == ward.readings()
    for field in ("severity", "value", "worst", "opened_at", "resolved_at"):
        assert other.alert()[field] == ward.alert()[field]


@one_database
def test_a_preview_tells_what_saving_does_and_stores_nothing(ward):
    understood = ok(send(ward, seconds(DIP), "/imports/preview"))["understood"]
    assert (understood["imported"], understood["episodes"], understood["lowest_spo2"]) == (370, 1, 88)
    assert (stored_files(ward), ward.alerts(), ward.get("/imports")["items"]) == (0, [], [])
    assert ok(send(ward, seconds(DIP))).items() > understood.items()


def test_a_repeat_adds_nothing_and_a_longer_file_adds_only_its_new_part(ward):
    assert counts(send(ward, seconds(DIP))) == (370, 0, 0)
    assert counts(send(ward, seconds(DIP).replace(",", ";").encode("utf-16"))) == (0, 370, 0)
    assert len(ward.alerts()) == len(ward.get("/imports")["items"]) == 1
    assert counts(send(ward, seconds(DIP * 2))) == (370, 370, 0)
    assert len(ward.alerts()) == 2
    assert ward.readings("spo2_status").count("warming_up") == 2


@one_database
def test_a_fall_across_the_seam_of_two_files_is_found(ward):
    ok(send(ward, seconds(DIP[:30])))
    assert ward.alerts() == []
    ok(send(ward, seconds(DIP[:42] + DIP[50:] * 4)))
    assert ward.alert()["severity"] == "urgent"


@one_database
def test_a_low_reading_is_no_duplicate_of_a_good_one_at_the_same_time(ward):
    ok(send(ward, seconds([(97, 70)] * 30)))
    saved = ok(send(ward, seconds([(84, 70)] * 30)))
    assert (saved["imported"], ward.alert()["severity"]) == (30, "urgent")
    assert "right patient" in saved["notes"][0]


def test_one_file_sent_twice_at_once_is_stored_once(ward):
    with ThreadPoolExecutor(2) as pool:
        both = sorted(pool.map(lambda _: counts(send(ward, seconds(DIP * 3))), range(2)))
    assert both == [(0, 1110, 0), (1110, 0, 0)]


@one_database
def test_a_fault_in_the_last_row_stores_nothing(ward):
    refused = send(ward, seconds(DIP) + "2026-12-19 25:00:00,97,70\n")
    assert (refused.status_code, stored_files(ward)) == (422, 0)
    assert "Line 372" in refused.json()["detail"]


def test_a_failure_while_saving_leaves_nothing(ward, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):
        patch.setattr(rejudging, "adopt_import", fail)
        send(ward, seconds(DIP))
    assert stored_files(ward) == 0
    assert counts(send(ward, seconds(DIP))) == (370, 0, 0)


def test_an_import_cut_off_by_a_crash_never_shows_and_is_cleared(ward, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(staging, "_discard", lambda *_: None)
        patch.setattr(rejudging, "adopt_import", lambda *_: 1 / 0)
        send(ward, seconds(DIP))
    assert (ward.readings(), ward.get("/imports")["items"]) == ([], [])
    assert stored_files(ward)
    ward.clock.advance(minutes=3)
    with ward.database.write() as conn:
        staging.prune(conn, ward.clock())
    assert stored_files(ward) == 0


def test_a_live_fall_alerts_in_the_middle_of_an_import(ward, monkeypatch):
    add, seen = staging.Stage.add, []

    def add_then_stream(stage, streams):
        add(stage, streams)
        ward.stream(3, spo2=80)
        seen.append((ward.open(), set(ward.readings("origin"))))

    monkeypatch.setattr(staging.Stage, "add", add_then_stream)
    ok(send(ward, seconds(DIP)))
    assert seen[0] == ({"spo2_low": "urgent"}, {"device"})
    assert (ward.open(), ward.get()["latest"]["spo2"]) == ({"spo2_low": "urgent"}, 80)


@one_database
def test_many_past_episodes_send_one_notification(ward):
    ok(ward.staff.post("/api/v1/webhooks", json={"url": "http://127.0.0.1:9/never-called"}))
    assert ok(send(ward, seconds(DIP * 3)))["episodes"] == 3
    assert [(alert["late"], bool(alert["resolved_at"])) for alert in ward.alerts()] == [(True, True)] * 3
    assert len(ok(ward.staff.get("/api/v1/deliveries"))["items"]) == 1


@one_database
def test_a_diary_is_judged_as_spot_checks_so_that_one_low_reading_alerts(ward):
    saved = ok(send(ward, night([(97, 70), (93, 80), (96, 70), (89, 90)], "2026-12-19T08:00:00", 6 * 3600)))
    assert "spot check" in saved["notes"][0]
    assert ward.readings("spo2") == [97, 93, 96, 89]
    assert [(alert["severity"], alert["resolved_at"]) for alert in ward.alerts()] == [
        ("warning", "2026-12-19T20:00:00Z"),
        ("urgent", None),
    ]


@one_database
def test_an_spo2_over_100_in_a_diary_ends_no_alert_and_is_not_the_latest(ward):
    ward.stream(20, spo2=84)
    ward.clock.advance(hours=3)
    ok(send(ward, night([(97, 70), (96, 70), (101, 70)], "2026-12-20T00:00:00", 6 * 3600)))
    assert (ward.open(), ward.get()["latest"]["spo2"]) == ({"spo2_low": "urgent"}, 84)


@one_database
@pytest.mark.parametrize("low", [35, 15])
def test_an_spo2_under_40_in_a_diary_alerts_as_a_devices_spot_check_does(ward, low):
    saved = ok(send(ward, night([(97, 70), (low, 70), (97, 70)], "2026-12-19T08:00:00", 6 * 3600)))
    assert (saved["episodes"], ward.alert()["severity"], ward.alert()["worst"]) == (1, "urgent", low)
    assert saved["lowest_spo2"] == low


@one_database
def test_a_recording_that_stays_under_40_has_that_as_its_lowest_before_and_after_it_is_saved(ward):
    saved = ok(send(ward, seconds([(97, 70)] * 20 + [(32, 80)] * 90 + [(97, 70)] * 320)))
    assert saved["lowest_spo2"] == min(span["lowest"] for span in saved["chart"]) == 32
    assert min(filter(None, ward.get("/chart")["spo2"]["min"])) == 32


@one_database
def test_a_lone_low_reading_alerts_also_in_a_file_that_is_mostly_a_recording(ward):
    saved = ok(send(ward, seconds([(97, 70)] * 300) + "2026-12-20 08:00:00,88,70\n"))
    assert (saved["imported"], ward.alert()["severity"]) == (301, "urgent")


@one_database
@pytest.mark.parametrize("step_s", [120, 1800])
def test_one_low_reading_from_a_watch_alerts(ward, step_s):
    ok(send(ward, makers.apple([(97, 70)] * 12 + [(80, 70), (97, 70)], step_s)))
    assert (ward.readings("spo2")[-2:], ward.alert()["severity"]) == ([80, 97], "urgent")


@one_database
def test_several_files_are_one_import_and_a_fault_in_one_stores_none(ward):
    nights = [
        ("file", ("a.csv", seconds(DIP))),
        ("file", ("b.zip", zipped({"b": makers.viatom(makers.NIGHT)}))),
    ]
    refused = ward.staff.post(ward.path + "/imports", files=[*nights, ("file", ("c.pdf", "%PDF-1.7"))])
    assert (refused.status_code, stored_files(ward)) == (422, 0)
    assert refused.json()["detail"].startswith("'c.pdf': The file is a PDF")
    assert counts(ward.staff.post(ward.path + "/imports", files=nights)) == (393, 0, 1)
    [listed] = ward.get("/imports")["items"]
    assert listed["file_name"] == "a.csv and 1 more"
    ok(ward.staff.delete(f"{ward.path}/imports/{listed['id']}"))
    assert ward.readings() == []


@one_database
def test_a_healthy_file_does_not_hide_a_fall_in_another_of_the_same_night(ward):
    both = {"left": seconds([(97, 70)] * 60), "right": seconds([(80, 70)] * 60)}
    assert counts(send(ward, zipped(both))) == (120, 0, 0)
    assert ward.alert()["severity"] == "urgent"


@one_database
def test_files_that_overlap_store_each_reading_once_and_lose_no_fall_at_their_seam(ward):
    parts = {"a": seconds(DIP[:30]), "b": seconds(DIP[10:42] + DIP[50:], "2026-12-19T23:00:10")}
    assert counts(send(ward, zipped(parts))) == (362, 20, 0)
    assert ward.alert()["severity"] == "urgent"


@one_database
def test_a_preview_shows_rows_beside_their_readings_and_a_chart_that_keeps_a_short_dip(ward):
    values = [(97, 70)] * 500 + [("--", "--"), (71, 99)] + [(97, 70)] * 500
    seen = ok(send(ward, seconds(values), "/imports/preview"))["understood"]
    assert (seen["kinds"], seen["heading"], seen["spo2_limit"]) == ({"a table": 1}, "Time,SpO2,Pulse", 94)
    assert [(row["place"], row["text"], row["time"], row["spo2"]) for row in seen["rows"][2:]] == [
        ("Line 4", "2026-12-19 23:00:02,97,70", "2026-12-19T23:00:02Z", 97),
        ("Line 502", "2026-12-19 23:08:20,--,--", "2026-12-19T23:08:20Z", None),
        ("Line 503", "2026-12-19 23:08:21,71,99", "2026-12-19T23:08:21Z", 71),
    ]
    assert len(seen["chart"]) <= 160
    assert {"time": "2026-12-19T23:08:21Z", "lowest": 71, "highest": 97} in seen["chart"]


def test_undoing_takes_back_the_readings_and_their_alerts_and_nothing_else(ward):
    ward.stream(10, spo2=96)
    before = ward.readings(), ward.get()["latest"]
    ward.wait(minutes=8)
    saved = ok(send(ward, seconds(DIP + [(83, 90)] * 9, "2026-12-20T10:01:00")))
    assert (ward.open(), ward.get()["latest"]["spo2"]) == ({"spo2_low": "urgent"}, 83)
    path = f"{ward.path}/imports/{saved['id']}"
    assert ok(ward.staff.delete(path))["undone_by"]
    assert (ward.readings(), ward.get()["latest"], ward.open()) == (*before, {})
    assert [alert["detail"] for alert in ward.alerts()] == [rejudging.WITHDRAWN]
    assert ward.staff.delete(path).status_code == 409
    assert counts(send(ward, seconds(DIP, "2026-12-20T10:01:00"))) == (370, 0, 0)


@one_database
def test_undoing_a_healthy_file_brings_back_the_alert_that_it_had_ended(ward):
    ward.stream(20, spo2=84)
    ward.clock.advance(minutes=7)
    saved = ok(send(ward, seconds([(97, 70)] * 360, "2026-12-20T10:00:30")))
    assert ward.open() == {}
    ok(ward.staff.delete(f"{ward.path}/imports/{saved['id']}"))
    assert (ward.open(), ward.get()["latest"]["spo2"]) == ({"spo2_low": "urgent"}, 84)


@one_database
def test_only_the_patients_own_staff_import_and_undo(ward):
    north, south = (ok(ward.staff.post("/api/v1/wards", json={"name": name}))["id"] for name in "NS")
    ward.change(ward_id=north)
    import_id = ok(send(ward, seconds(DIP[:5])))["id"]
    for client, status in ((ward.api.clinician(south), 404), (ward.api.patient(ward.id), 403)):
        assert send(ward, seconds(DIP), client=client).status_code == status
        assert send(ward, seconds(DIP), "/imports/preview", client).status_code == status
        assert client.get(f"{ward.path}/imports").status_code == status
        assert client.get(f"{ward.path}/exports/readings.csv").status_code == status
        assert client.delete(f"{ward.path}/imports/{import_id}").status_code == status
    assert ward.staff.delete(f"{ward.another().path}/imports/{import_id}").status_code == 404


@one_database
def test_a_file_past_the_limit_is_refused_before_it_is_read(ward):
    headers = {"Content-Length": str(2 * MAX_SENT_BYTES), "Content-Type": "multipart/form-data; boundary=x"}
    refused = ward.staff.post(ward.path + "/imports", content=b"", headers=headers)
    assert refused.status_code == 413
    assert "2048 MiB" in refused.json()["detail"]
