"""Holds the manual to the product.

A block that is opened with `sh run` or `python run` is run. A page's blocks share a shell, and a folder's
pages share a working directory, in the order of its README.md. A ward is running at http://127.0.0.1:8000,
and $API, $TOKEN and $PATIENT are set. Each line of a `text output` block must have been printed.
In all other code, the commands, flags, settings, routes, files and tests that are named must exist.
"""

import json
import re
import subprocess
from functools import cache
from pathlib import Path

import pytest

from oxiward_core.base.settings import Settings
from tests.support import manual, reference
from tests.support.interfaces import described
from tests.support.needs import ROOT, program
from tests.support.server import OXIWARD, Server, environment

PAGES = manual.all_pages()
FOLDERS = sorted({page.path.parent for page in PAGES if page.script()})
SOURCES = "api|benchmarks|cli|core|deploy|edge|ingest|lab|migrations|tests|web"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@cache
def source_of(*folders):
    return "".join(path.read_text() for folder in folders for path in (ROOT / folder).rglob("*.py"))


@cache
def known_settings():
    """The server's, and those that a single command, test or benchmark reads by name."""
    read_by_name = re.findall(
        r'(?:envvar=|environ\.get\(|environ\[)"(OXIWARD_\w+)"', source_of(*SOURCES.split("|"))
    )
    return {*read_by_name, *(f"OXIWARD_{name.upper()}" for name in Settings.model_fields)}


@cache
def known_routes():
    paths = json.loads((ROOT / "docs/openapi.json").read_text())["paths"] | {"/metrics": ["get"]}
    return [(method.upper(), re.sub(r"{\w+}", "[^/]+", path)) for path in paths for method in paths[path]]


def is_a_route(method, path):
    return any(method == known and re.fullmatch(pattern, path) for known, pattern in known_routes())


@each_page
def test_every_link_and_picture_leads_somewhere(page):
    for path, anchor in page.links():
        assert path.exists(), path
        assert not anchor or anchor in manual.page_at(path).anchors(), f"{path}#{anchor}"
    assert page.pictures_without_words() == []


def test_every_page_and_picture_can_be_reached_from_the_readme():
    reached, to_read = set(), [ROOT / "README.md"]
    while to_read:
        path = to_read.pop()
        path = path / "README.md" if path.is_dir() else path
        if path not in reached and path.suffix == ".md" and path.exists():
            to_read += [target for target, _ in manual.page_at(path).links()]
        reached.add(path)
    assert {*(page.path for page in PAGES), *(ROOT / "docs/images").iterdir()} - reached == set()


@each_page
def test_every_file_and_test_named_exists(page):
    for span in page.spans():
        if re.fullmatch(rf"({SOURCES}|docs)/[\w./-]+\.\w+", span):
            assert (ROOT / span).exists(), span
        if re.fullmatch(r"test_\w+", span):
            assert f"def {span}(" in source_of("tests"), span
    for module in re.findall(r"python -m ((?:benchmarks|tests)[\w.]+)", page.code()):
        path = ROOT / module.replace(".", "/")
        assert path.with_suffix(".py").exists() or (path / "__main__.py").exists(), module


@each_page
def test_every_command_flag_setting_and_route_named_exists(page):
    code = page.code()
    assert list(manual.unknown_commands(code)) == []
    assert set(re.findall(r"OXIWARD_[A-Z_]*[A-Z]\b", code)) - known_settings() == set()
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(re.findall(r"(?:^|&& )make ([a-z]+)", code, re.MULTILINE)) - set(targets) == set()
    routes = re.findall(
        r"\b(GET|POST|PUT|PATCH|DELETE) (/(?:api/|fhir/|healthz|readyz|metrics)[^\s?]*)", code
    )
    assert [route for route in routes if not is_a_route(*route)] == []


def test_the_generated_reference_is_todays():
    for name, text in reference.pages(described()["openapi.json"]).items():
        assert (ROOT / "docs/reference" / name).read_text() == text, "run `make interfaces`"


def test_the_source_names_only_pages_that_exist():
    shipped = [
        *ROOT.glob("docker-compose*"),
        *ROOT.glob("deploy/*/*"),
        *ROOT.glob("web/*/templates/**/*.html"),
    ]
    text = source_of(*SOURCES.split("|")) + "".join(path.read_text() for path in shipped)
    assert [name for name in set(re.findall(r"docs/[\w/-]+\.md", text)) if not (ROOT / name).exists()] == []


@pytest.mark.parametrize(
    ("code", "unknown"),
    [
        ("oxiward token create --name 'A --b' --role=admin  # --c", []),
        ("sudo -u oxiward /opt/oxiward/bin/oxiward doctor --redy", ["oxiward doctor --redy"]),
        ("A=$(B=1 oxiward token make)", ["oxiward token make"]),
        ("cd ward && oxiward srve", ["oxiward srve"]),
        ("journalctl -u oxiward --follow", []),
    ],
)
def test_a_wrong_command_is_told_from_a_right_one(code, unknown):
    assert list(manual.unknown_commands(code)) == unknown


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("ward")) as running:
        yield running


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_examples_run_as_printed(folder, server, tmp_path):
    for tool, package in (("curl", "curl"), ("jq", "jq"), ("mosquitto_pub", "mosquitto-clients")):
        program(tool, package)
    env = environment(**server.env, API=f"{server.url}/api/v1", TOKEN=server.token, no_proxy="*")
    env |= {"OXIWARD_PORT": str(server.port), "OXIWARD_MQTT_PORT": str(server.mqtt_port)}
    env["PATH"] = f"{Path(OXIWARD).parent}:{env['PATH']}"
    for page in filter(manual.Page.script, manual.in_reading_order(folder)):
        if "PATIENT" in page.script():
            device = server.pair()
            device.send([97, 96] * 30)
            server.wait_for_readings(device.patient_id, 60)
            env["PATIENT"] = device.patient_id
        script = page.script().replace("http://127.0.0.1:8000", server.url)
        ran = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", script],
            env=env,
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=120,
        )
        assert ran.returncode == 0, f"{page.name}\n{ran.stdout}"
        missing = [line for line in page.promised_output() if not manual.is_printed(line, ran.stdout)]
        assert missing == [], f"{page.name}\n{ran.stdout}"
