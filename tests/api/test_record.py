"""What the record holds for an ambulance call, who reads it, and how a patient is found."""

from importlib import import_module

import pytest
from alembic.operations import Operations
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from oxiward_core.base.language_tags import name_of, tag_of
from oxiward_core.base.time_units import rfc3339
from oxiward_web.app import create_app
from tests.api.test_fhir import entries, fhir
from tests.support.api import Api
from tests.support.files import one_database
from tests.support.ward import ok

RECORD = {
    "address": "1 Simulated Road\nSimton",
    "way_in": "Key safe 0000",
    "next_of_kin": "Simulated Piotr, son",
    "next_of_kin_phone": "07700 900001",
    "carer": "Simulated neighbour",
    "carer_phone": "07700 900002",
    "gp": "Simulated GP",
    "gp_phone": "020 7946 0003",
    "conditions": "COPD\nHeart failure",
    "allergies": "Penicillin",
    "oxygen_details": "2 L/min",
    "illness_began_on": "2026-12-15",
    "escalation_plan": "For hospital, not for intubation",
}
NOT_FOR_CARERS = {
    "way_in",
    "address",
    "next_of_kin",
    "next_of_kin_phone",
    "gp",
    "gp_phone",
    "conditions",
    "escalation_plan",
}


@pytest.fixture
def api(database, clock):
    return Api(database, clock, create_app)


def found(client, search, **more):
    return [
        each["name"]
        for each in ok(client.get("/api/v1/patients", params={"search": search, **more}))["items"]
    ]


@one_database
def test_the_record_is_kept_and_each_role_reads_its_own_part_by_every_way(api):
    id = api.enrol(**RECORD, language="polski", notes="PRIVATE", birth_date="1948-12-21", on_oxygen=True)
    path = f"/api/v1/patients/{id}"
    whole = RECORD | {"language": "pl", "language_name": "Polish", "day_of_illness": 6, "age": 77}
    patient, carer = api.patient(id), api.carer(id)
    for client in (api.admin, patient):
        assert ok(client.get(path)).items() >= whole.items()
    assert ok(carer.get(path)).items() >= (whole | dict.fromkeys(NOT_FOR_CARERS, "")).items()
    for way in (path, "/api/v1/patients", "/fhir/Patient", f"/fhir/Patient/{id}", "/fhir/Condition", "/home"):
        assert "PRIVATE" not in patient.get(way).text + carer.get(way).text
        assert not [
            name for name in NOT_FOR_CARERS if RECORD[name][:12].split("\n")[0] in carer.get(way).text
        ]
    page = api.admin.get(f"/patients/{id}/timeline").text
    for each in (*(RECORD[name] for name in NOT_FOR_CARERS), "tel:07700900001", "Day 6", "age 77", "Polish"):
        assert each in page
    for wrong in ({"illness_began_on": "2027-01-01"}, {"language": "Polish and some English"}):
        refused = api.admin.patch(path, json=wrong)
        assert (refused.status_code, next(iter(wrong)) in refused.text) == (422, True)


def test_a_language_is_given_by_its_tag_or_its_name_in_english_or_itself():
    given = {"": "", "PT_br": "pt-BR", "pol": "pl", "iw": "he", "ga": "ga", "Lao": "lo", "farsi": "fa"}
    given |= {"Sylheti": "syl", "romana": "ro", "العربية": "ar", "Cymraeg": "cy", "zh-hant": "zh-Hant"}
    assert {text: tag_of(text) for text in given} == given
    for tag in ("pt-BR", "bfi", "ur-PK", "rhg", "pnb"):
        assert tag_of(name_of(tag)) == tag  # the form shows the name, and sends it back


PEOPLE = {
    "Simulated Wiśniewska": {
        "record_number": "999 133 4231",
        "phone": "07700 900123",
        "birth_date": "1948-03-14",
    },
    "Simulated Łukasz Søndergaard": {"record_number": "AB-12/34", "phone": "+44 (0)20 7946 0958"},
    "Simulated Weiß-O\u2019Müller": {"next_of_kin_phone": "5550 1999", "birth_date": "2001-05-04"},
    "Simulated أحمد": {"record_number": "٧٧٦٦٥٥"},
    "Simulated Işık Nguyễn": {"record_number": "8881334231"},
}
SEARCHES = [
    "Wisniewska | WIS\u0301NIEWSKA | wisniewska, simulated | 9991334231 | 999-133-4231 | ٩٩٩١٣٣٤٢٣١"
    " | 07700900123 | +44 7700 900123 | 0044 7700900123 | 447700900123 | (07700) 900-123 | 900123"
    " | 14/03/1948 | 14.3.48"
    " | 3/14/1948 | 1948-03-14 | 14 Mar 1948 | March 14, 1948 | 14th March 48 | 14031948 | 140348"
    " | 1948 | wisniewska 14/3/48 | 07700 900123 wisniewska",
    "lukasz | sondergaard | soendergaard | ab1234 | ab 12 34 | 020 7946 0958 | +442079460958",
    "weiss | o'muller | omueller | weiss o muller | +47 55 50 19 99 | 4/5/01",
    "احمد | أَحْمَد | 776655",
    "ISIK | nguyen | isiknguyen | 888 133 4231",
]


def test_search_ignores_accents_case_and_spacing_and_finds_numbers_and_birth_dates(api):
    for name, details in PEOPLE.items():
        api.enrol(name=name, **details)
    wanted = {
        typed: [name] for name, each in zip(PEOPLE, SEARCHES, strict=True) for typed in each.split(" | ")
    }
    wanted |= {
        typed: []
        for typed in (
            "lukasz 14/3/48",
            "lukasz 14 Mar 1948",
            "15/03/1948",
            "07700 900124",
            "%",
            "99/99/99",
            "9" * 200,
        )
    }
    assert {typed: found(api.admin, typed) for typed in wanted} == wanted


def test_patients_and_stays_that_the_first_release_stored_are_found_and_have_letters(api, clock):
    start, day = clock(), 86_400_000
    path = "/api/v1/patients/" + api.enrol(name="Simulated Wiśniewska", **PEOPLE["Simulated Wiśniewska"])
    for step in ("discharge", "readmit", "discharge"):
        clock.advance(days=1)
        ok(api.admin.post(f"{path}/{step}"))
    with api.database.write() as conn, Operations.context(MigrationContext.configure(conn)) as undo:
        migration = import_module("oxiward_migrations.versions.0004_patient_record")
        undo.drop_table("past_stays")
        undo.drop_column("care_events", "in_letter")
        for name in (*migration.TEXTS, "illness_began_on"):
            undo.drop_column("patients", name)
        conn.execute(text("UPDATE patients SET search_text = 'simulated wiśniewska 999 133 4231'"))
        migration.upgrade()
    for typed in ("wisniewska", "9991334231", "+447700900123"):
        assert found(api.admin, typed, status="discharged") == ["Simulated Wiśniewska"]
    stays = ok(api.admin.get(f"{path}/stays"))["items"]
    assert [(each["admitted_at"], each["discharged_at"]) for each in stays] == [
        (rfc3339(start + first * day), rfc3339(start + (first + 1) * day)) for first in (2, 0)
    ]
    letter = api.admin.get(f"{path.removeprefix('/api/v1')}/summary", params={"stay": stays[1]["id"]})
    assert "discharged 21 Dec 2026 10:00" in letter.text


@one_database
def test_a_likely_duplicate_is_pointed_out_and_not_refused(api):
    here, elsewhere = api.add_ward(), api.add_ward()
    known = {"name": "Simulated Wiśniewska", "birth_date": "1948-03-04", "phone": "07700 900123"}
    id = api.enrol(**known, record_number="999 133 4231", ward_id=here)
    ok(api.admin.post(f"/api/v1/patients/{id}/discharge"))

    def why(client=api.admin, **person):
        return [
            each["why"] for each in ok(client.post("/api/v1/patients/find-duplicates", json=person))["items"]
        ]

    assert why(name="Other", record_number="9991334231") == ["the same record number"]
    assert why(name="WISNIEWSKA, Simulated", birth_date="1948-03-04") == ["the same name and date of birth"]
    assert why(name="Simulated Kowalska", birth_date="1948-03-04") == [
        "the same date of birth and a similar name"
    ]
    assert why(name="Simulated Wisniewska", birth_date="1948-04-03") == [
        "the same name and nearly the same date of birth"
    ]
    assert why(name="Simulated Wisnewska", phone="+44 7700 900123") == [
        "the same phone number and a similar name"
    ]
    assert why(name="simulated wisniewska") == ["the same name"]
    assert why(name="Simulated Wisniewska", birth_date="1975-10-20") == []
    assert (
        why(name="Other", birth_date="1948-03-04") == why(name="Other", phone=known["phone"]) == why() == []
    )
    assert why(api.clinician(elsewhere), **known) == []
    assert api.enrol(**known) != id

    sheet = "name,MRN,DOB\nSimulated Wisniewska,5,1948-03-04\n"
    sheet += "Simulated Nowak,6,1950-01-02\nNowak Simulated,7,1950-01-02"
    saved = ok(api.admin.post("/api/v1/patient-lists", files={"file": sheet}))
    assert saved["enrolled"] == 3
    first, second, third = (" ".join(row["warnings"]) for row in saved["rows"])
    assert "'Simulated Wiśniewska' (discharged) has the same name and date of birth" in first
    assert (second, third) == ("", "May be a duplicate: line 3 has the same name and date of birth.")


@one_database
def test_the_record_comes_from_a_spreadsheet_and_an_unreadable_new_column_stops_nobody(api):
    sheet = (
        "Name;Phone (next of kin);Phone (mobile);NOK;Relationship;Address line 1;Postcode;Town;GP;GP tel;"
        "Preferred language;Allergies;Diagnoses;Oxygen;Symptom onset;Day of illness;Escalation plan;Carer\n"
        'Simulated A;111;222;Simulated B;son;"Flat 1\nHigh St";ZZ1 1ZZ;Simton;Simulated GP;333;'
        "Español;None;COPD;2 L/min;15/12/26;;For admission;n/a\n"
        f"Simulated C;4,47701E+11;;;;;;;;;English/Urdu;;;air;;\uff13;;{'y' * 201}\n"
        "Simulated D;;;;;;;;;;;;;;11/12/2026;;;\n"
    )
    rows = ok(api.admin.post("/api/v1/patient-lists", files={"file": sheet}))["rows"]
    first, second, third = (ok(api.admin.get(f"/api/v1/patients/{row['patient_id']}")) for row in rows)
    expected = {"phone": "222", "next_of_kin_phone": "111", "next_of_kin": "Simulated B, son", "carer": ""}
    expected |= {"address": "Flat 1\nHigh St, Simton, ZZ1 1ZZ", "gp": "Simulated GP", "gp_phone": "333"}
    expected |= {
        "language": "es",
        "allergies": "None",
        "conditions": "COPD",
        "illness_began_on": "2026-12-15",
    }
    expected |= {"on_oxygen": True, "oxygen_details": "2 L/min", "escalation_plan": "For admission"}
    assert ({name: first[name] for name in expected}, rows[0]["warnings"]) == (expected, [])
    assert (second["day_of_illness"], second["language"], second["on_oxygen"]) == (3, "", False)
    assert [each.partition(":")[0] for each in rows[1]["warnings"]] == [
        "Phone (next of kin)",
        "Preferred language",
        "Carer",
    ]
    assert third["illness_began_on"] is None
    assert "day or its month first" in rows[2]["warnings"][0]


@one_database
def test_the_empty_sheet_has_no_heading_that_is_not_read(api):
    sheet = api.admin.get("/static/patients.csv").text.strip()
    understood = ok(api.admin.post("/api/v1/patient-lists/preview", files={"file": f"{sheet}\nSimulated A"}))[
        "understood"
    ]
    assert list(understood["columns"].values()) == sheet.split(",")


def test_the_record_goes_out_by_fhir(api):
    id = api.enrol(**RECORD, name="Simulated Wiśniewska", language="pl", on_oxygen=True, hypercapnic=True)
    clear = api.enrol(allergies="None known", conditions="none")
    api.enrol(allergies="unknown")
    (patient,) = entries(api.admin, "Patient?name=wisniewska")
    assert RECORD["way_in"] not in str(patient)
    assert patient["address"] == [{"use": "home", "text": RECORD["address"]}]
    assert patient["communication"][0]["language"]["coding"] == [{"system": "urn:ietf:bcp:47", "code": "pl"}]
    kin, carer = patient["contact"]
    assert (kin["relationship"][0]["coding"][0]["code"], kin["name"]["text"]) == ("N", RECORD["next_of_kin"])
    assert carer["telecom"] == [{"system": "phone", "value": RECORD["carer_phone"]}]
    (gp,) = patient["contained"]
    assert (f"#{gp['id']}", gp["name"]) == (
        patient["generalPractitioner"][0]["reference"],
        [{"text": "Simulated GP"}],
    )

    allergies = {
        each["patient"]["reference"]: each["code"]
        for each in entries(api.admin, "AllergyIntolerance?_count=1")
    }
    assert allergies.pop(f"Patient/{clear}")["coding"] == [
        {"system": "http://snomed.info/sct", "code": "716186003"}
    ]
    assert allergies == {f"Patient/{id}": {"text": "Penicillin"}}
    listed, _, illness = entries(api.admin, "Condition?_count=2")
    assert (listed["code"]["text"], illness["onsetDateTime"]) == (RECORD["conditions"], "2026-12-15")
    assert fhir(api.admin, f"Condition/{illness['id']}") == illness
    assert [each["description"] for each in entries(api.admin, f"CarePlan?subject={id}")] == [
        RECORD["escalation_plan"]
    ]
    assert [each["note"] for each in entries(api.admin, "Procedure")] == [[{"text": "2 L/min"}]]
    assert entries(api.admin, f"CarePlan?patient={clear}") == []
    fhir(api.admin, f"CarePlan/{clear}-1", 404)
