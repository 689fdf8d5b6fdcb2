"""The name under which a browser may keep this release's scripts and styles."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

FOLDER = Path(__file__).parent


@cache
def release() -> str:
    """Changes with any file that a browser keeps, whether or not the version does."""
    found = hashlib.sha256(version("oxiward").encode())
    for pattern in ("home_*.py", "static/**/*.*", "templates/**/*.html"):
        for file in sorted(FOLDER.glob(pattern)):
            found.update(file.read_bytes())
    return found.hexdigest()[:16]


def address(of_release: str) -> str:
    """A page must take all its modules from one folder, since a module with two addresses runs twice."""
    return f"/static/release-{of_release}"
