"""Small JSON files that a power cut leaves either old or new."""

import json
import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def load(path: str, version: int) -> "dict[str, Any]":
    """The file's contents, empty if it is absent. ValueError if it is damaged or of a later version."""
    try:
        with open(path, "rb") as file:
            contents = json.loads(file.read())
    except OSError:
        return {}
    if not isinstance(contents, dict) or contents.get("version") != version:
        raise ValueError("its version is not %d" % version)
    return contents


def save(path: str, version: int, contents: "dict[str, Any]") -> None:
    contents["version"] = version
    with open(path + ".new", "wb") as file:
        file.write(json.dumps(contents).encode())
    os.rename(path + ".new", path)
