"""Notices that the certificate's files have been replaced."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from oxiward.running import listening
from oxiward_core.base.settings import Settings
from oxiward_core.errors import Refused

log = logging.getLogger(__name__)

LOOK_EVERY_S = 2


class Renewal:
    """`look` calls `take_up` once the two files have changed and match each other."""

    def __init__(self, settings: Settings, take_up: Callable[[Path, Path], object]) -> None:
        self._settings, self._take_up = settings, take_up
        self._paths = [path for path in (settings.tls_cert, settings.tls_key) if path]
        self._handled = self._last = self._contents()
        self._looked_at = time.monotonic()

    def look(self) -> None:
        if len(self._paths) < 2 or time.monotonic() < self._looked_at + LOOK_EVERY_S:
            return
        self._looked_at = time.monotonic()
        before, self._last = self._last, self._contents()
        # They are written one after the other, so let them settle.
        if self._last == self._handled or self._last != before:
            return
        self._handled = self._last
        try:
            listening.check_certificate(self._settings)
            self._take_up(*self._paths)
        except (Refused, OSError) as error:
            log.error("The certificate has changed, and the old one stays in use: %s", error)
        else:
            log.info("The renewed certificate is in use.")

    def _contents(self) -> list[bytes]:
        try:
            return [path.read_bytes() for path in self._paths]
        except OSError:
            return []
