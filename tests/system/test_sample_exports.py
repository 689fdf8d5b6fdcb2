"""The reference exports give their expected readings through the API and through the command."""

import json
from datetime import UTC, datetime

import pytest

from tests.support.needs import recordings
from tests.support.server import Server
from tests.support.signals import analyzed, oxiward


@pytest.fixture(scope="module")
def exports():
    return recordings().parent / "exports"


@pytest.fixture(scope="module")
def server(exports, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("ward")) as server:
        yield server


def by_api(server, patient, path, options):
    files = {"file": (path.name, path.read_bytes())}
    return server.client.post(f"/api/v1/patients/{patient}/imports", files=files, data=options).text


def by_command(server, patient, path, options):
    flags = [part for name, value in options.items() for part in (f"--{name}", value)]
    return oxiward("import", path, "--patient", patient, "--data-dir", server.data_dir, *flags).output


def cases(folder, command):
    listed = json.loads((folder / "hard" / "expected.json").read_text())
    return {folder / "hard" / name: case for name, case in listed.items() if case["command"] == command}


@pytest.mark.parametrize("send", [by_api, by_command])
def test_each_export_gives_its_expected_readings(server, exports, send):
    usual = [
        [f"{datetime.fromisoformat(time + '+09:00').astimezone(UTC):%FT%T}Z", spo2, pulse]
        for time, spo2, pulse in map(dict.values, json.loads((exports / "expected.json").read_text()))
    ]
    plain = {"options": {"timezone": "Asia/Tokyo"}, "count": 8, "first": usual, "last": usual[-1]}
    for path, case in (dict.fromkeys(exports.glob("*.csv"), plain) | cases(exports, "import")).items():
        patient = server.enrol()
        said = send(server, patient, path, case["options"])
        stored = server.readings(patient)
        rows = [[row["time"], row["raw_spo2"], row["raw_pulse"]] for row in stored]
        found = len(rows), rows[: len(case["first"])], rows[-1] if rows else None
        assert found == (case["count"], case["first"], case["last"]), (path.name, said)
        assert case.get("refusal_names", "") in said
        if "pi" in case:
            assert stored[0]["pi"] == case["pi"]
        if "alerts" in case:
            alerts = server.alerts(patient)
            assert [each["kind"] for each in alerts if each["kind"].startswith(("spo2", "pulse"))] == case[
                "alerts"
            ]


def test_each_raw_log_gives_its_ratio_and_pulse(exports):
    for path, case in cases(exports, "analyze").items():
        columns = {"red": 3, "ir": 2} if "ir_red" in path.name else case.get("columns", {})
        seconds = analyzed(
            path, *(part for name, column in columns.items() for part in (f"--{name}", column))
        )
        assert len(seconds) == case["seconds"]
        assert (seconds[-1]["ratio"], seconds[-1]["pulse"]) == pytest.approx(
            (case["ratio"], case["pulse"]), rel=0.02
        )
