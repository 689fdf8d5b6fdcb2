"""The device's settings: what the builder chose, and what the device has learned since."""

import os

from .runtime import log
from .storage import json_files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

VERSION = 1


class Settings:
    """config.json comes with the bundle and is only read. settings.json is the device's, and overrides it."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._path = folder + "/settings.json"
        self._unsaved = False
        self._config = json_files.load(folder + "/config.json", VERSION)
        try:
            self._own = json_files.load(self._path, VERSION)
        except ValueError as error:
            log("settings.json cannot be read (%s): kept as settings.bad, and set-up starts anew" % error)
            os.rename(self._path, folder + "/settings.bad")
            self._own = {}

    def get(self, name: str, default: "Any" = None) -> "Any":
        value = self._own.get(name)
        if value is None:
            value = self._config.get(name)
        return default if value is None else value

    def authorities(self) -> "list[bytes]":
        found = []
        for name in self.get("authorities", ()):
            with open(self.folder + "/" + name, "rb") as file:
                found.append(file.read())
        return found

    def update(self, **values: object) -> None:
        """Writes to flash only when something changed. After an OSError, the next call tries again."""
        if self._unsaved or any(self._own.get(name) != value for name, value in values.items()):
            self._own.update(values)
            self._unsaved = True
            json_files.save(self._path, VERSION, self._own)
            self._unsaved = False
