from importlib import import_module

import pytest
from sqlalchemy import event, select

from oxiward_core.care.messages import MOST_UNREAD
from oxiward_core.tables.messages import messages
from tests.support.ward import Ward, ok

FELL = "I fell in the bathroom and my tablets have run out"
ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def listed(ward):
    return ok(ward.staff.get("/api/v1/patients"))["items"]


def thread(ward):
    return ward.get("/messages")["items"]


def test_the_note_on_a_good_check_is_unread_on_the_list_until_someone_reads_it(ward):
    well = ward.another(name="Simulated Aardvark")
    well.type(spo2=97)
    ward.at_home("POST", "/observations", spo2=96, note=FELL)
    first, second = listed(ward)
    assert (first["id"], first["unread_messages"], second["unread_messages"]) == (ward.id, 1, 0)
    assert first["oldest_unread_message"]["text"] == FELL
    for path in ("/", "/?wall=true", "/messages", f"/patients/{ward.id}", f"/patients/{ward.id}/messages"):
        assert "Unread message" in (page := ward.page(path))
        assert FELL in page
    assert ward.open() == {}

    (message,) = thread(ward)
    ward.at_home("POST", "/messages/read", ids=[message["id"]])
    assert ward.get()["unread_messages"] == 1, "neither looking nor the patient's own reading counts"
    ward.post("/messages/read", ids=[message["id"]])
    assert ward.get()["unread_messages"] == 0
    assert "Unread message" not in ward.page("/").partition("<tbody")[2]
    assert thread(ward)[0]["read_by"] == "Simulated admin"
    assert "The ward has read this." in ward.page("/home/messages")


@ON_SQLITE
def test_all_that_is_written_at_home_counts_and_no_staff_note_does(ward):
    carer = ward.api.carer(ward.id)
    ok(carer.post(f"{ward.path}/observations", json={"pulse": 70, "note": "He is muddled"}))
    ok(carer.post(f"{ward.path}/messages", json={"text": "And off his food"}))
    ward.at_home("POST", "/pause", until="2026-12-20T10:30:00Z", reason="Going to lie down, dizzy")
    struck = ward.at_home("POST", "/observations", spo2=99, note="Chest feels tight")
    ward.post(f"/observations/{struck['id']}/strike", reason="Mistyped")
    ward.at_home("POST", "/observations", spo2=97, note="  ")
    ward.type(spo2=97, note="Staff only")
    assert ward.get()["unread_messages"] == 4
    assert ward.get()["oldest_unread_message"]["by_role"] == "carer"
    assert "Staff only" not in ward.page("/home/messages")


@ON_SQLITE
def test_a_wall_display_cannot_read_or_answer(ward):
    id = ward.at_home("POST", "/messages", text=FELL)["id"]
    wall = ward.api.person()
    ok(wall.post("/api/v1/sessions/current/display"))
    assert wall.post(f"{ward.path}/messages/read", json={"ids": [id]}).status_code == 403
    assert wall.post(f"{ward.path}/messages", json={"text": "Hello", "read": [id]}).status_code == 403
    assert ward.get()["unread_messages"] == 1


def test_a_reply_reads_only_what_it_names_and_waits_for_the_patient(ward):
    seen = ward.at_home("POST", "/messages", text="May I have a bath?")
    ward.at_home("POST", "/messages", text=FELL)
    reply = ward.post("/messages", text="Yes, <b>with help</b>.", read=[seen["id"]])
    assert ward.get()["oldest_unread_message"]["text"] == FELL
    page = ward.page("/home/messages")
    assert "Yes, &lt;b&gt;with help&lt;/b&gt;." in page
    assert "Messages are not for emergencies." in page

    waits = "Read the ward\N{RIGHT SINGLE QUOTATION MARK}s new message"
    ok(ward.api.carer(ward.id).post(f"{ward.path}/messages/read", json={"ids": [reply["id"]]}))
    assert waits in ward.page("/home"), "a carer's reading does not hide it from the patient"
    ward.at_home("POST", "/messages/read", ids=[reply["id"]])
    assert waits not in ward.page("/home")
    assert thread(ward)[0]["read_by_role"] == "patient"


@ON_SQLITE
def test_bad_messages_are_refused_and_a_check_never_is(ward):
    other, home = ward.another(), ward.api.patient(ward.id)
    theirs = other.at_home("POST", "/messages", text=FELL)["id"]
    assert ward.staff.post(f"{ward.path}/messages/read", json={"ids": [theirs]}).status_code == 404
    assert other.get()["unread_messages"] == 1
    for text in (" ", "a" * 4001, "\0"):
        assert home.post(f"{ward.path}/messages", json={"text": text}).status_code == 422
    for _ in range(MOST_UNREAD):
        ok(home.post(f"{ward.path}/messages", json={"text": "Hello?"}))
    assert "call" in home.post(f"{ward.path}/messages", json={"text": "Hello?"}).json()["detail"]
    ok(home.post(f"{ward.path}/observations", json={"spo2": 96, "note": FELL}))
    assert ward.get()["unread_messages"] == MOST_UNREAD + 1


@ON_SQLITE
def test_a_message_outlasts_discharge_is_exported_and_goes_with_erasure(ward):
    ward.at_home("POST", "/messages", text=FELL)
    assert ward.at_home("GET", "/record")["messages"][0]["text"] == FELL
    ward.post("/discharge")
    assert FELL in ward.page("/messages")
    assert ward.staff.post(f"{ward.path}/messages", json={"text": "Hello"}).status_code == 409
    ok(ward.staff.delete(ward.path))
    with ward.database.read() as conn:
        assert conn.execute(select(messages)).all() == []
    assert FELL not in ward.staff.get("/api/v1/audit").text


def test_an_upgrade_makes_the_notes_of_those_still_on_the_ward_unread(ward):
    gone = ward.another()
    for each in (ward, gone):
        each.at_home("POST", "/observations", spo2=96, note=FELL)
        each.at_home("POST", "/observations", spo2=97)
        each.type(spo2=97, note="Staff only")
    gone.post("/discharge")
    with ward.database.write() as conn:
        conn.execute(messages.delete())  # as 0.1.0 left it
        conn.exec_driver_sql(import_module("oxiward_migrations.versions.0008_messages").NOTES_FROM_HOME)
    assert [(each["text"], each["read_at"]) for each in thread(ward)] == [(FELL, None)]
    assert thread(gone) == []


@ON_SQLITE
@pytest.mark.parametrize("path", ["/api/v1/patients", "/round", "/handover"])
def test_more_patients_take_no_more_queries(database, clock, path):
    ward, statements, counts = Ward(database, clock), [], []
    event.listen(database.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    for more in (1, 5):
        for _ in range(more):
            ward.another().at_home("POST", "/observations", spo2=96, note=FELL)
        statements.clear()
        assert FELL in ward.page(path)
        counts.append(sum(each.startswith("SELECT") and "audit_log" not in each for each in statements))
    assert counts[0] == counts[1]
