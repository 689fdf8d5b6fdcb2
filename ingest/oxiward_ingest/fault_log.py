"""A fault is logged once when it begins and once when it ends, however often it is met between."""

import logging
import time

_GRACE_S = 2  # the parts start in no fixed order, and a moment's wait for another is no fault


class FaultLog:
    def __init__(self, log: logging.Logger, beginning: str, end: str) -> None:
        self._log = log
        self._beginning = beginning
        self._end = end
        self._since: float | None = None
        self._logged = False

    def began(self, cause: str) -> None:
        if self._since is None:
            self._since = time.monotonic()
        elif not self._logged and time.monotonic() - self._since > _GRACE_S:
            self._logged = True
            self._log.error("%s: %s", self._beginning, cause)

    def ended(self) -> None:
        if self._logged:
            self._log.info(self._end)
        self._since = None
        self._logged = False
