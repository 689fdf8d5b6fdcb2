import pytest
from typer.testing import CliRunner

from oxiward.main import app
from tests.support import makers
from tests.support.files import night


@pytest.fixture
def run(tmp_path, monkeypatch):
    def invoke(*arguments, status=0):
        result = CliRunner().invoke(app, arguments)
        assert result.exit_code == status, result.output
        return result.output

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OXIWARD_DATA_DIR", str(tmp_path / "data"))
    invoke("token", "create", "--name", "Simulated", "--role", "admin")
    (tmp_path / "list.csv").write_text("Name,MRN,Timezone\nSimulated A,R1,Asia/Tokyo\n")
    (tmp_path / "night.csv").write_text(night([(97, 70)] * 5, "2025-04-03T22:00:00", stamp="%d/%m/%Y %T"))
    return invoke


def test_a_patient_is_enrolled_and_a_file_previewed_imported_and_taken_back(run):
    assert "2\tnew\t-\tSimulated A" in run("enrol", "list.csv", "--preview")
    assert "no such patient" in run("import", "night.csv", "--patient", "R1", status=1)
    run("enrol", "list.csv")
    assert "Give --date-order as dmy or mdy" in run("import", "night.csv", "--patient", "R1", status=1)
    command = "import", "night.csv", "--patient", "R1", "--date-order", "dmy"
    assert "From 2025-04-03 22:00:00 to 2025-04-03 22:00:16 (Asia/Tokyo)" in run(*command, "--preview")
    saved = run(*command)
    assert "Imported 5 readings for Simulated A" in saved
    assert "Imported 0 readings for Simulated A; 5 duplicates" in run(*command)
    assert "Took back 5 readings" in run(*saved.split("oxiward ")[-1].splitlines()[0].split())
    assert "No such file" in run("import", "gone.csv", "--patient", "R1", status=1)


def test_a_list_with_a_faulty_row_fails_and_names_it(run, tmp_path):
    (tmp_path / "list.csv").write_text("Name,On oxygen\nSimulated A,yes\nSimulated B,maybe\n")
    output = run("enrol", "list.csv", status=1)
    assert "3\tfaulty\t-\tSimulated B\tOn oxygen: 'maybe' is neither yes nor no." in output


def test_several_files_are_previewed_with_their_rows_and_imported_together(run, tmp_path):
    (tmp_path / "a.SpO2").write_bytes(makers.contec(makers.NIGHT))
    (tmp_path / "hold.csv").write_text(makers.stopwatch(makers.NIGHT, laps=False))
    run("enrol", "list.csv")
    command = "import", "a.SpO2", "hold.csv", "--patient", "R1", "--date", "2026-03-01T10:00:00"
    assert "'hold.csv': Times like '00:00' could be" in (asking := run(*command, status=1))
    assert "Give --time-format as mm:ss or hh:mm" in asking
    preview = run(*command, "--time-format", "mm:ss", "--preview")
    assert "Record 1: '97 70' -> 2026-03-14 22:30:00, SpO2 97, pulse 70" in preview
    assert "Imported 46 readings" in run(*command, "--time-format", "mm:ss")
