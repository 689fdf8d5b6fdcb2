"""The clinical lead's figures, against a fortnight of known events. The clock starts on a Sunday at 10:00."""

import csv
import io

from oxiward_web.app import create_app
from tests.support.api import Api
from tests.support.files import one_database
from tests.support.ward import Ward, ok

WEEKLY = "/api/v1/reports/weekly"
PERIOD = {"from": "2026-12-20", "to": "2026-12-27"}


def test_figures_by_ward_and_week(database, clock):
    api = Api(database, clock, create_app)
    north, south = (api.created("/api/v1/wards", name=name)["id"] for name in ("=North", "South"))
    clock.advance(hours=2)
    one, two, far = (Ward(database, clock, api, paired=False, ward_id=each) for each in (north, north, south))
    one.type(spo2=88)
    clock.advance(minutes=4)
    one.acknowledge()
    clock.advance(minutes=2)
    one.post("/contacts", outcome="no_answer")
    clock.advance(minutes=14)
    one.post("/contacts", outcome="spoke")
    clock.advance(days=1, minutes=-20)  # Monday, at noon
    two.type(spo2=93)
    mistake = far.type(spo2=80)
    far.post(f"/observations/{mistake['id']}/strike", reason="Wrong patient")
    clock.advance(days=1)
    one.post("/discharge", outcome="admitted_to_hospital", reason="Taken in")
    one.change(ward_id=south)
    clock.advance(days=2)
    one.post("/readmit")
    two.post("/contacts", outcome="spoke")  # three days on, so it is not about the warning
    two.post("/discharge")
    clock.advance(days=1)

    nurse = api.clinician(north)
    report = ok(nurse.get(WEEKLY, params=PERIOD))
    (ward,) = report["wards"]
    assert (report["first"], report["last"], ward["whole"]) == (
        "2026-12-14",
        "2026-12-27",
        report["total"]["whole"],
    )
    names = (
        "patients",
        "admitted",
        "discharged",
        "patient_days",
        "median_stay_days",
        "alerts",
        "alerts_per_patient_day",
    )
    first, second = ward["weeks"]
    assert [first[name] for name in names] == [2, 2, 0, 1, None, 1, 1]
    assert [second[name] for name in names] == [2, 0, 2, 5, 3, 1, 0.2]
    assert [first[name]["median_minutes"] for name in ("acknowledged", "called", "contacted")] == [4, 6, 20]
    assert second["contacted"] == {"done": 0, "not_done": 1, "median_minutes": None, "p90_minutes": None}
    assert {name for name, count in second["outcomes"].items() if count} == {
        "admitted_to_hospital",
        "not_recorded",
    }
    assert ok(nurse.get(WEEKLY, params=PERIOD | {"alerts": "urgent"}))["total"]["whole"]["alerts"] == 1
    assert nurse.get(WEEKLY, params={"ward_id": south}).status_code == 404

    everything = ok(api.admin.get(WEEKLY, params=PERIOD))
    assert [everything["total"]["whole"][name] for name in names[:4]] == [3, 4, 2, 12]
    assert [everything["wards"][1]["whole"][name] for name in names] == [2, 2, 0, 6, None, 0, 0]

    sheet = nurse.get(f"{WEEKLY}.csv", params=PERIOD | {"separator": "semicolon"}).content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(sheet), delimiter=";"))
    assert [
        (row["ward"], row["week"], row["alerts_per_patient_day"], row["contacted_median_minutes"])
        for row in rows
    ] == [
        ("'=North", "2026-12-14", "1", "20"),
        ("'=North", "2026-12-21", "0,2", ""),
    ]
    page = nurse.get("/reports").text
    assert "Median, week of 14 Dec: 20" in page
    assert "South" not in page


@one_database
def test_weeks_follow_the_installations_zone_and_a_period_has_limits(database, clock):
    api = Api(database, clock, create_app)
    assert "Nobody was on the ward" in api.admin.get("/reports").text
    ok(
        api.admin.patch("/api/v1/preferences", json={"timezone": "Pacific/Kiritimati"})
    )  # Monday has just begun
    api.enrol()
    weeks = ok(api.admin.get(WEEKLY))["total"]["weeks"]
    assert [(week["week"], week["admitted"]) for week in weeks[-2:]] == [("2026-12-14", 0), ("2026-12-21", 1)]
    assert ok(api.admin.get(WEEKLY, params={"from": "2027-03-01"}))["wards"] == []
    for wrong in ({"from": "2020-01-01"}, {"from": "2026-12-02", "to": "2026-12-01"}, {"to": "0001-01-01"}):
        assert api.admin.get(WEEKLY, params=wrong).status_code == 422
