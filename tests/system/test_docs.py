import re
import subprocess
from pathlib import Path

import pytest

from tests.support.needs import ROOT, program
from tests.support.server import OXIWARD, Server, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_every_file_and_test_named_exists(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
    for path in re.findall(
        r"`((?:api|benchmarks|cli|core|deploy|edge|ingest|lab|tests|web)/[\w./-]+\.\w+)`", text
    ):
        assert (ROOT / path).exists(), path
    if named := set(re.findall(r"`(test_\w+)`", text)):
        source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
        assert named - set(re.findall(r"def (test_\w+)", source)) == set()


def test_the_walk_from_nothing_to_an_alert_runs_as_printed(tmp_path):
    for tool, package in (("curl", "curl"), ("jq", "jq"), ("mosquitto_pub", "mosquitto-clients")):
        program(tool, package)
    script = re.search(r"```sh\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL)[1]
    with Server(tmp_path) as server:
        env = environment(API=f"{server.url}/api/v1", OXIWARD_DATA_DIR=str(server.data_dir), no_proxy="*")
        env["PATH"] = f"{Path(OXIWARD).parent}:{env['PATH']}"
        ran = subprocess.run(["bash", "-ec", script], env=env, capture_output=True, text=True, timeout=90)
    assert '"severity": "urgent"' in ran.stdout, ran.stderr
