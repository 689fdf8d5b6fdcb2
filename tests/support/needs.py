"""What a test needs from outside the project. Each skips the test, naming what is missing."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def recordings():
    folder = Path(os.environ.get("OXIWARD_RECORDINGS", ROOT.parent / "shared" / "recordings"))
    if not folder.is_dir():
        pytest.skip(f"no recordings at {folder}: set OXIWARD_RECORDINGS")
    return folder


def program(name, package):
    path = shutil.which(name)
    if path is None:
        pytest.skip(f"{name} is missing: install the system package {package}")
    return path
