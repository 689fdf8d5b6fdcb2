"""Each family of file, from choosing it on the patient's page to what the server then holds."""

from playwright.sync_api import expect

from tests.support import makers
from tests.support.browser import press
from tests.support.files import as_bytes, night, zipped
from tests.support.makers import MAKERS, NIGHT, expected


def choose(page, server, files):
    patient_id = server.enrol(timezone="UTC")
    page.goto(f"/patients/{patient_id}/files")
    page.locator("[type=file]").set_input_files(
        [{"name": name, "mimeType": "", "buffer": as_bytes(content)} for name, content in files.items()]
    )
    return patient_id


def imported(page, server, patient_id):
    expect(page.get_by_role("img", name="The lowest value is 84%")).to_be_visible()
    press(page, "Import for Simulated patient")
    expect(page.locator("#upload-state")).to_contain_text("Imported")
    return [(row["time"][:-1], row["raw_spo2"], row["raw_pulse"]) for row in server.readings(patient_id)]


def test_each_makers_file_is_previewed_and_imported(server, visitors):
    page = visitors.staff()
    for name, (write, step_s, has_pulse) in MAKERS.items():
        patient_id = choose(page, server, {name: write(NIGHT)})
        assert imported(page, server, patient_id) == expected(NIGHT, step_s, has_pulse), name


def test_a_stopwatchs_questions_are_answered_on_the_page(server, visitors):
    page = visitors.staff()
    patient_id = choose(page, server, {"hold.csv": makers.stopwatch(NIGHT, laps=False)})
    page.locator("#questions select").select_option(label="Minutes and seconds")
    page.locator("#questions input").fill("2026-03-14T22:30")
    assert imported(page, server, patient_id) == expected(NIGHT, 1)


def test_several_files_show_their_own_rows_as_text(server, visitors):
    page = visitors.staff()
    diary = night([(97, 70)], "2026-03-01T08:00:00").replace("\n", ",<b>x</b>\n")
    patient_id = choose(page, server, {"<i>.csv": diary, "b.zip": zipped({"b": makers.contec(NIGHT)})})
    expect(page.locator("#understood")).to_contain_text("<i>.csv, Line 2: 2026-03-01 08:00:00,97,70,<b>x</b>")
    assert imported(page, server, patient_id) == [("2026-03-01T08:00:00", 97, 70), *expected(NIGHT, 1)]
