"""A short run of the simulator. benchmarks/simulator.py is the long one."""

import ast
from collections import Counter

import pytest

from tests.simulator import ward
from tests.simulator.body import DAY, HOUR
from tests.simulator.guards import without
from tests.support.needs import ROOT

SHORT = {
    "1s": {"patients": 8, "length": HOUR // 2},
    "10s": {"patients": 15, "length": 3 * HOUR},
    "2min": {"patients": 20, "length": DAY},
}


def short(scale):
    return ward.SCALES[scale]._replace(**SHORT[scale])


@pytest.mark.parametrize(
    ("scale", "seed", "database_url"),
    # In seed 2 the server's clock steps both ways.
    [("1s", 0, "sqlite"), ("10s", 2, "sqlite"), ("2min", 0, "postgres")],
    indirect=["database_url"],
)
def test_no_misbehaviour_breaks_the_promise(scale, seed, database_url):
    found = ward.run(seed, short(scale), database_url, tally=(call_backs := Counter()))
    assert found == [], f"python -m benchmarks.simulator --replay {scale}:{seed}"
    assert call_backs["paged"] > 0


@pytest.mark.parametrize(
    ("guard", "promise"), [("extreme values alert", 1), ("a call-back outlives its alert", 5)]
)
def test_the_judge_notices_a_missing_guard(sqlite, guard, promise):
    with without(guard):
        ((_, _, breach), *_) = ward.run(0, short("2min"), sqlite.new_url(), stop_at_first=True)
    assert breach.promise == promise


@pytest.mark.parametrize("name", ["judge", "promises", "body", "device"])
def test_the_judge_and_its_truth_share_no_code_with_the_product(name):
    tree = ast.parse((ROOT / f"tests/simulator/{name}.py").read_text())
    imports = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports
    assert not [line for line in imports if "oxiward" in line or "product" in line]
