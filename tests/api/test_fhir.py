import threading

import pytest
import uvicorn
from fhir.resources.R4B import get_fhir_model_class
from fhirpy import SyncFHIRClient

from tests.support.files import one_database
from tests.support.server import eventually, free_port
from tests.support.ward import Ward, ok

LOINC, UCUM = "http://loinc.org", "http://unitsofmeasure.org"


@pytest.fixture
def ward(database, clock):
    """10:00 at 97, 10:01 at 93.96, 10:02 with no finger, and a spot check at 10:03:10."""
    ward = Ward(database, clock, record_number="R 1", birth_date="1948-03-14", timezone="Pacific/Kiritimati")
    ward.stream(59, spo2=97, pulse=70)
    ward.stream(60, spo2=[*[97] * 2, *[93.8] * 58], pulse=80, frame_seconds=60)
    ward.stream(60, spo2=None, pulse=None)
    clock.advance(11)
    ward.type(spo2=95)
    return ward


def fhir(client, path, status=200):
    response = client.get(path if path.startswith("http") else f"/fhir/{path}")
    assert (response.status_code, response.headers["content-type"]) == (status, "application/fhir+json")
    get_fhir_model_class(response.json()["resourceType"]).model_validate_json(response.content)
    return response.json()


def entries(client, path):
    found = []
    while path:
        bundle = fhir(client, path)
        assert bundle["type"] == "searchset"
        found += [entry["resource"] for entry in bundle.get("entry", [])]
        path = next((link["url"] for link in bundle["link"] if link["relation"] == "next"), None)
    return found


def values(ward, query=""):
    return [
        each["valueQuantity"]["value"]
        for each in entries(ward.staff, f"Observation?patient={ward.id}{query}")
    ]


@one_database
def test_a_search_can_be_posted_with_its_parameters_in_form_and_address(ward):
    posted = ward.staff.post("/fhir/Observation/_search?code=59408-5", data={"patient": ward.id, "_count": 2})
    asked = fhir(ward.staff, f"Observation?code=59408-5&patient={ward.id}&_count=2")
    assert posted.json() == asked
    assert [entry["resource"]["valueQuantity"]["value"] for entry in asked["entry"]] == [97, 93.9]
    assert ward.staff.post("/fhir/Patient/_search", data={"identifier": "R 1"}).json()["total"] == 1
    assert ward.staff.post("/fhir/Patient/_search", data={"identifier": "R 2"}).json()["total"] == 0
    assert ward.staff.post("/fhir/Device/_search").json()["total"] == 1
    # Passed over, a body of another kind would widen the search to everyone.
    refused = ward.staff.post("/fhir/Patient/_search", json={"identifier": "R 2"})
    assert (refused.status_code, refused.json()["resourceType"]) == (400, "OperationOutcome")


def test_each_vital_is_one_observation_a_minute_with_its_codes_and_unit(ward):
    found = entries(ward.staff, f"Observation?patient=Patient/{ward.id}")
    assert [(each["effectiveDateTime"][11:], each["valueQuantity"]["value"]) for each in found] == [
        ("10:00:00Z", 70),
        ("10:00:00Z", 97),
        ("10:01:00Z", 79.8),
        ("10:01:00Z", 93.9),  # the mean is 93.96, and is not rounded up to the limit
        ("10:03:10Z", 95),
    ]
    pulse, spo2 = found[2:4]
    for resource, codes, unit in ((spo2, ["2708-6", "59408-5"], "%"), (pulse, ["8867-4"], "/min")):
        assert [(each["system"], each["code"]) for each in resource["code"]["coding"]] == [
            (LOINC, c) for c in codes
        ]
        assert (resource["valueQuantity"]["system"], resource["valueQuantity"]["code"]) == (UCUM, unit)
        assert resource["valueQuantity"]["unit"]
        assert (resource["status"], resource["category"][0]["coding"][0]["code"]) == ("final", "vital-signs")
    assert "lowest 93.8" in spo2["note"][0]["text"]
    assert [fhir(ward.staff, f"Observation/{each['id']}") for each in found] == found
    assert fhir(ward.staff, spo2["subject"]["reference"])["birthDate"] == "1948-03-14"
    assert fhir(ward.staff, spo2["device"]["reference"])["patient"] == spo2["subject"]
    assert "device" not in found[-1]


@one_database
def test_a_devices_spot_checks_are_not_averaged(ward):
    for spo2 in (86, 97):
        ward.clock.advance(20)
        ward.publish({"t": ward.clock(), "spo2": spo2, "spot": True})
    found = entries(ward.staff, f"Observation?patient={ward.id}&code=59408-5&_count=1")[-2:]
    assert [
        (each["effectiveDateTime"][11:], each["valueQuantity"]["value"], each["method"]["text"])
        for each in found
    ] == [("10:03:30Z", 86, "Spot check"), ("10:03:50Z", 97, "Spot check")]
    assert fhir(ward.staff, f"Observation/{found[0]['id']}") == found[0]
    assert found[0]["device"] == {"reference": f"Device/{ward.device['device_id']}"}


@one_database
def test_observations_are_searched_by_code_and_date_and_paged_either_way(ward):
    searches = {
        "&code=59408-5": [97, 93.9, 95],
        f"&code={LOINC}|8867-4&category=vital-signs": [70, 79.8],
        "&code=8867-4,2708-6&_count=1": [70, 97, 79.8, 93.9, 95],
        "&code=http://snomed.info/sct|8867-4": [],
        "&_sort=-date&_count=2": [95, 93.9, 79.8, 97, 70],
        "&date=ge2026-12-20T10:01:00Z&date=lt2026-12-20T11:03:00+01:00": [79.8, 93.9],
        "&date=gt2026-12-20T10:01:00Z": [95],
        "&date=le2026-12-20T10:00:00Z": [70, 97],
        "&date=2026-12-20": [],  # it is already the 21st where the patient lives
        "&date=2026-12-21&code=8867-4": [70, 79.8],
        "&date=gt2026": [],
    }
    assert {query: values(ward, query) for query in searches} == searches
    assert fhir(ward.staff, f"Observation?patient={ward.id}&_summary=count")["total"] == 5


def test_patients_and_devices_are_searched_and_paged(ward):
    other = ward.another(name="Simulated Zoë", simulated=True)
    other.type(pulse=60)
    ward.pair("a newer node")
    assert {each["id"] for each in entries(ward.staff, "Patient?_count=1&active=true")} == {ward.id, other.id}
    assert [each["id"] for each in entries(ward.staff, "Patient?identifier=R 1")] == [ward.id]
    assert [each["id"] for each in entries(ward.staff, "Patient?name=ZOË")] == [other.id]
    assert [each["id"] for each in entries(ward.staff, "Patient?name:contains=zo")] == [other.id]
    devices = entries(ward.staff, f"Device?patient={ward.id}&_count=1")
    assert sorted(each["status"] for each in devices) == ["active", "inactive"]
    assert len({each["id"] for each in entries(ward.staff, "Observation?_count=2")}) == 6


@one_database
def test_a_record_number_with_a_separator_finds_its_own_patient_alone(ward):
    searches = {
        "7": "7",
        "A,7": r"A\,7",
        "A|7": r"urn:x|A\|7",
        "OutPatient/7": "OutPatient/7",
        "A\\": r"A\\,B",
    }
    ids = {number: ward.another(record_number=number, paired=False).id for number in searches}
    for number, search in searches.items():
        assert [each["id"] for each in entries(ward.staff, f"Patient?identifier={search}")] == [ids[number]]


def test_observations_are_searched_by_id(ward):
    first, _, third, *_ = (each["id"] for each in entries(ward.staff, "Observation"))
    assert values(ward, f"&_id={first},{third},nonsense&_count=1") == [70, 79.8]
    assert values(ward, f"&_id={first}&code=59408-5") == []
    assert values(ward, f"&_id={first}&date=gt2026") == []
    assert values(ward, "&_id=nonsense") == []
    assert entries(ward.staff, f"Observation?_id={first}&patient={ward.another().id}") == []


@one_database
def test_errors_are_operation_outcomes_that_name_the_cause(ward):
    for path, status, cause in [
        ("Observation?date=2026-02-30", 400, "date is"),
        ("Observation?value-quantity=lt90", 400, "value-quantity"),
        ("Observation?_count=-1", 400, "_count"),
        ("Observation?_cursor=x", 400, "_cursor"),
        ("Patient?name=%00", 400, "control"),
        ("Observation?patient=nobody", 404, "no such patient"),
        (f"Observation/{ward.id}-60000-spo2-0", 404, "no such observation"),
        ("Encounter", 404, "Not Found"),
    ]:
        assert cause in fhir(ward.staff, path, status)["issue"][0]["diagnostics"]
    assert ward.staff.post("/fhir/Patient", json={}).json()["issue"][0]["code"] == "not-supported"


@one_database
def test_the_access_rules_are_those_of_the_api(ward):
    north, south = (ok(ward.staff.post("/api/v1/wards", json={"name": name}))["id"] for name in "NS")
    ward.change(ward_id=north)
    neighbour = ward.another(ward_id=south, paired=False)
    observation = entries(ward.staff, "Observation")[0]
    paths = [f"Patient/{ward.id}", f"Observation/{observation['id']}", observation["device"]["reference"]]
    assert fhir(ward.api.stranger(), "metadata")["fhirVersion"] == "4.0.1"
    assert fhir(ward.api.stranger(), "Patient", 401)["issue"][0]["code"] == "login"
    for outsider in (ward.api.clinician(south), ward.api.carer(neighbour.id)):
        for path in (*paths, f"Observation?patient={ward.id}", f"Device?patient={ward.id}"):
            fhir(outsider, path, 404)
        assert [each["id"] for each in entries(outsider, "Patient")] == [neighbour.id]
        assert (
            entries(outsider, "Device") == entries(outsider, f"Observation?_cursor={observation['id']}") == []
        )
    viewed = ok(ward.staff.get("/api/v1/audit", params={"action": "fhir.viewed", "patient_id": ward.id}))
    assert viewed["items"]


@one_database
def test_a_real_client_pages_through_a_search(ward):
    port = free_port()
    server = uvicorn.Server(
        uvicorn.Config(ward.api, port=port, log_config=None, lifespan="off", interface="asgi3")
    )
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        eventually(lambda: server.started)
        client = SyncFHIRClient(f"http://127.0.0.1:{port}/fhir", ward.staff.headers["Authorization"])
        search = client.resources("Observation").search(
            patient=ward.id, code="59408-5", date__ge="2026-12-01"
        )
        assert len(search.limit(2).fetch()) == 2
        found = search.limit(2).fetch_all()
        assert [each.valueQuantity.value for each in found] == [97, 93.9, 95]
        assert (search.count(), found[0].subject.to_resource().id) == (3, ward.id)
    finally:
        server.should_exit = True
        thread.join()
