import copy
import json
from pathlib import Path

import jsonschema
import pytest

from tests.support.interfaces import Comparison, command_line, described
from tests.support.needs import ROOT

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/openapi.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(described()))


def read(path):
    return json.loads(path.read_text())


def test_the_documents_in_docs_are_todays(today):
    for name, document in today.items():
        assert read(ROOT / "docs" / name) == document, "run `make interfaces`"


@each_release
def test_a_client_of_each_release_still_works(today, release):
    assert list(Comparison(read(release / "openapi.json"), today["openapi.json"]).of_api()) == []


@each_release
def test_a_frame_of_each_release_is_still_read(today, release):
    old, new = read(release / "frame.schema.json"), today["frame.schema.json"]
    assert list(Comparison(old, new).of_schema(old, new, "frame", is_input=True)) == []


@each_release
def test_every_command_flag_and_setting_of_each_release_is_still_there(release):
    assert set((release / "commands.txt").read_text().splitlines()) - set(command_line()) == set()


def test_the_frame_schema_takes_a_frame_and_refuses_another_version(today):
    validator = jsonschema.Draft202012Validator(today["frame.schema.json"])
    assert validator.is_valid({"v": 1, "spo2": [97, None], "reason": [None, "moving"], "more": 1})
    assert not validator.is_valid({"v": 2, "spo2": 97})


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda api, _: api["paths"]["/api/v1/alerts"].pop("get"), "GET /api/v1/alerts is gone"),
        (lambda api, _: api["paths"]["/api/v1/alerts"]["get"]["parameters"].pop(0), "is gone"),
        (lambda api, _: api["paths"]["/api/v1/alerts"]["get"]["x-roles"].pop(), "fewer roles"),
        (lambda _, models: models["AlertView"]["properties"].pop("late"), "late is gone"),
        (lambda _, models: models["AlertView"]["properties"]["late"].update(type="string"), "string is new"),
        (lambda _, models: models["NewPatient"]["required"].append("phone"), "phone is now required"),
        (lambda _, models: models["NewPatient"]["properties"]["name"].update(maxLength=5), "tighter"),
        (lambda _, models: models["NewPatient"]["properties"]["profile"]["enum"].pop(), "fewer values"),
        (lambda _, models: models["NewPatient"]["properties"].update(more={"type": "string"}), None),
        (lambda _, models: models["AlertView"]["properties"]["kind"]["enum"].append("more"), None),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(today, change, found):
    changed = copy.deepcopy(today["openapi.json"])
    change(changed, changed["components"]["schemas"])
    breaks = list(Comparison(today["openapi.json"], changed).of_api())
    assert (breaks and all(found in each for each in breaks)) if found else breaks == []
