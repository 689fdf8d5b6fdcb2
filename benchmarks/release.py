"""Lets a benchmark drive an earlier release's code in place of this one's."""

import sys

PACKAGES = ("api", "cli", "core", "edge", "ingest", "lab", "migrations", "web")


def use(checkout):
    """Call it before any of the product is imported."""
    assert "oxiward_core" not in sys.modules
    sys.path[:0] = [str(checkout.resolve() / package) for package in PACKAGES]
