from datetime import date

import pytest

from oxiward_core.files.patient_list import MAX_PATIENTS
from tests.support.api import Api
from tests.support.files import one_database, workbook
from tests.support.ward import ok

LIST = """Simulated patients

Surname;First name;MRN;Date of birth;Ward;Profile;On oxygen;Spot checks;Bed
Müller;Zoë;007;14/03/48;north;Chronic lung;yes;8:00, 8:00 PM;1
O'Simulated;Pat;008;03/04/1950;;;no;;2
"""


@pytest.fixture
def api(database, clock):
    api = Api(database, clock)
    api.north = ok(api.admin.post("/api/v1/wards", json={"name": "North"}))["id"]
    return api


def send(client, content, path="", **options):
    return client.post("/api/v1/patient-lists" + path, files={"file": ("list", content)}, data=options)


def enrolled(api, *fields):
    return sorted(tuple(p[name] for name in fields) for p in ok(api.admin.get("/api/v1/patients"))["items"])


def test_a_list_is_previewed_enrolled_and_not_enrolled_twice(api):
    content = LIST.encode("cp1252")
    understood = ok(send(api.admin, content, "/preview"))["understood"]
    assert (understood["enrolled"], enrolled(api, "name")) == (2, [])
    assert "cp1252" in understood["notes"][0]
    assert "Bed" in understood["notes"][1]
    assert send(api.admin, content).status_code == 201
    assert enrolled(
        api, "name", "record_number", "birth_date", "ward_name", "profile", "on_oxygen", "monitoring"
    ) == [
        ("Pat O'Simulated", "008", "1950-04-03", None, "standard", False, "device"),
        ("Zoë Müller", "007", "1948-03-14", "North", "chronic_lung", True, "spot_checks"),
    ]
    assert (["08:00", "20:00"],) in enrolled(api, "spot_check_times")
    again = ok(send(api.admin, content))
    assert (again["enrolled"], again["already_enrolled"]) == (0, 2)


@one_database
def test_a_workbook_or_a_bare_column_of_names_will_do(api):
    ok(
        send(
            api.admin, workbook(List=[("Name", "DOB"), ("Simulated A", date(1948, 4, 3))]), ward_id=api.north
        )
    )
    ok(send(api.admin, "Name\nSimulated B\n"))
    assert enrolled(api, "name", "birth_date", "ward_name") == [
        ("Simulated A", "1948-04-03", "North"),
        ("Simulated B", None, None),
    ]


@one_database
def test_every_faulty_row_is_named_and_nobody_is_enrolled(api):
    ok(api.admin.post("/api/v1/patients", json={"name": "Simulated Z", "record_number": "9"}))
    faults = {
        ",1,,,": "no name",
        "Simulated B,2,31/02/1950,,": "not a date of birth",
        "Simulated C,3,14/03/20,,": "not a date of birth",
        "Simulated D,4,,South,": "no ward 'South'",
        "Simulated E,5,,,Mars": "time zone",
        "Simulated F,9,,,": "Another patient",
        "Simulated G,0,,,": "repeats line 2",
        "Simulated H,4.85E+09,,,": "rounded",
        "Simulated, I,6,,,UTC": "6 cells",
    }
    refused = send(api.admin, "\n".join(["Name,MRN,DOB,Ward,Zone", "Simulated A,0,14/03/1948,,", *faults]))
    assert refused.status_code == 422
    for line, (error, cause) in enumerate(zip(refused.json()["errors"], faults.values(), strict=True), 3):
        assert error["field"] == f"line {line}"
        assert cause in error["detail"]
    assert enrolled(api, "name") == [("Simulated Z",)]


@one_database
def test_the_order_of_birth_dates_is_asked_for(api):
    content = "Name,DOB\nSimulated A,03/04/1950\n"
    assert send(api.admin, content).json()["errors"][0]["field"] == "date_order"
    assert ok(send(api.admin, content, date_order="mdy"))["rows"][0]["birth_date"] == "1950-03-04"


def test_a_clinician_enrols_into_their_own_wards_and_learns_of_no_other(api):
    ok(send(api.admin, LIST))
    south = api.clinician(ok(api.admin.post("/api/v1/wards", json={"name": "South"}))["id"])
    row = ok(send(south, LIST, "/preview"))["understood"]["rows"][0]
    assert (row["status"], row["patient_id"]) == ("faulty", None)
    assert send(south, "Name\nSimulated A\n", ward_id=api.north).status_code == 404


@one_database
def test_a_list_past_the_limit_is_refused(api):
    assert send(api.admin, "Name\n" + "Simulated\n" * (MAX_PATIENTS + 1)).status_code == 413


@one_database
def test_closing_text_is_no_patient_and_garbled_names_are_not_enrolled(api):
    saved = ok(send(api.admin, "Name,MRN\nSimulated A,1\nSimulated B,\nTotal,2\n\nEnd of list,\n"))
    assert [row["name"] for row in saved["rows"]] == ["Simulated A", "Simulated B"]
    russian = "Name\nУсловный Пациент\n".encode("cp1251")
    assert send(api.admin, russian).json()["errors"][0]["field"] == "encoding"
    assert ok(send(api.admin, russian, encoding="cp1251"))["rows"][0]["name"] == "Условный Пациент"
    stray = "Name\nSimulated Zoë Müller\nSimulated Zo".encode() + b"\xeb\n"
    assert [error["field"] for error in send(api.admin, stray).json()["errors"]] == ["line 3"]
