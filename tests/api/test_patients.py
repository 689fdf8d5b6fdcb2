import pytest
from sqlalchemy import select

from oxiward_core.tables import metadata
from tests.support.ward import ok


def names(client, **params):
    return [patient["name"] for patient in ok(client.get("/api/v1/patients", params=params))["items"]]


def test_the_list_is_most_urgent_first_and_silence_ranks_above_health(ward):
    ward.change(name="stale")
    ward.stream(5)
    ward.clock.advance(minutes=2)
    for name, spo2, seconds in [
        ("ok", 97, 3),
        ("warning", 93, 18),
        ("answered", 84, 3),
        ("urgent", 84, 3),
        ("low", 93, 3),
    ]:
        other = ward.another(name=name)
        other.stream(seconds, spo2=spo2)
        if name == "answered":
            other.acknowledge()
    ward.another(name="waiting")
    ward.another(name="gone").post("/discharge")
    expected = ["urgent", "answered", "warning", "low", "stale", "waiting", "ok"]
    assert names(ward.staff) == expected
    first = ok(ward.staff.get("/api/v1/patients", params={"limit": 4}))
    assert names(ward.staff, cursor=first["next"]) == expected[4:]
    assert names(ward.staff, status="discharged") == ["gone"]


def test_search_ignores_case_in_any_script_and_takes_wildcards_as_text(ward):
    ward.change(name="Simulated Ζωή", record_number="A_1")
    ward.another(name="Simulated 100%", record_number="AB1")
    assert names(ward.staff, search="ΖΩΉ") == names(ward.staff, search="a_1") == ["Simulated Ζωή"]
    assert names(ward.staff, search="%") == ["Simulated 100%"]


def test_a_clinician_sees_their_wards_and_patients_in_none(ward):
    mine, other = (ok(ward.staff.post("/api/v1/wards", json={"name": name}))["id"] for name in "AB")
    ward.change(name="in none")
    hidden = ward.another(name="hidden", ward_id=other)
    clinician = ward.api.clinician(mine)
    assert ok(clinician.post("/api/v1/patients", json={"name": "enrolled"}))["ward_id"] == mine
    assert names(clinician) == ["enrolled", "in none"]
    assert clinician.get(hidden.path).status_code == 404
    assert clinician.patch(ward.path, json={"ward_id": other}).status_code == 422
    assert ward.staff.delete(f"/api/v1/wards/{other}").status_code == 409


@pytest.mark.parametrize(
    "wrong",
    [
        {"name": " "},
        {"name": "a\x00b"},
        {"timezone": "Mars/Olympus"},
        {"birth_date": "2030-01-01"},
        {"profile": "other"},
        {"spot_check_times": ["8am"]},
        {"limit": 90},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_wrong_details_are_refused_by_name(ward, wrong):
    response = ward.staff.post("/api/v1/patients", json={"name": "Simulated"} | wrong)
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert response.json()["detail"].startswith(next(iter(wrong)))


def test_a_record_number_belongs_to_one_patient(ward):
    ward.change(record_number="1")
    assert (
        ward.staff.post("/api/v1/patients", json={"name": "Simulated", "record_number": "1"}).status_code
        == 409
    )


def test_discharge_ends_alerts_pairing_and_links_and_readmission_starts_afresh(ward):
    home = ward.api.patient(ward.id)
    ward.stream(20, spo2=90)
    assert ward.post("/discharge", note="To hospital")["device"] is None
    ward.wait(days=20)
    assert (ward.open(), home.get(ward.path).status_code) == ({}, 401)
    assert ward.staff.post(ward.path + "/pairing-codes").status_code == 409
    assert ward.post("/readmit")["day_of_stay"] == 1
    ward.pair()
    ward.stream(5)
    assert (ward.get()["status"], len(ward.readings())) == ("ok", 25)


def test_the_record_exports_whole_and_staff_notes_only_to_staff(ward):
    ward.change(notes="For staff")
    ward.stream(1200, spo2=90, frame_seconds=600)
    ward.type(temperature=37.5, note="For staff")
    ward.post("/notes", text="For staff")
    record = ward.get("/record")
    assert [len(record[part]) for part in ("readings", "alerts", "observations", "devices")] == [
        1200,
        1,
        1,
        1,
    ]
    own = ward.api.patient(ward.id).get(ward.path + "/record")
    assert (len(own.json()["readings"]), "For staff" in own.text) == (1200, False)


def test_erasure_leaves_nothing_but_the_id_in_the_audit_log(ward):
    ok(ward.staff.post("/api/v1/webhooks", json={"url": "https://pager.example/hook", "include_names": True}))
    ward.change(name="Simulated Erased")
    ward.stream(20, spo2=90, wave={"rate": 25, "red": [1], "ir": [1]})
    ward.publish(b"broken")
    ward.type(spo2=90)
    ward.api.patient(ward.id)
    assert ward.staff.delete(ward.path).status_code == 409
    ward.post("/discharge")
    ok(ward.staff.delete(ward.path))
    ward.publish({"spo2": 97})
    with ward.database.read() as conn:
        left = {name: str(conn.execute(select(table)).all()) for name, table in metadata.tables.items()}
    assert [name for name, rows in left.items() if ward.id in rows or "Erased" in rows] == ["audit_log"]
    assert "Erased" not in left["audit_log"]
    assert {left[name] for name in ("blocks", "sources", "unreadable_frames", "alert_events")} == {"[]"}
