"""Notices that the certificate's files have been replaced."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path

from oxiward.running import listening
from oxiward_core.base.settings import Settings
from oxiward_core.errors import Refused

log = logging.getLogger(__name__)

LOOK_EVERY_S = 2


def watch(settings: Settings, stop: threading.Event, take_up: Callable[[Path, Path], object]) -> None:
    """Calls `take_up` from a thread of its own, once the two files have changed and match each other."""
    if not settings.tls_cert or not settings.tls_key:
        return
    paths = (settings.tls_cert, settings.tls_key)

    def contents() -> list[bytes]:
        try:
            return [path.read_bytes() for path in paths]
        except OSError:
            return []

    def keep_looking(handled: list[bytes]) -> None:
        last = handled
        while not stop.wait(LOOK_EVERY_S):
            before, last = last, contents()
            if last == handled or last != before:  # they are written one after the other, so let them settle
                continue
            handled = last
            try:
                listening.check_certificate(settings)
                take_up(*paths)
            except (Refused, OSError) as error:
                log.error("The certificate has changed, and the old one stays in use: %s", error)
            else:
                log.info("The renewed certificate is in use.")

    threading.Thread(target=keep_looking, args=(contents(),), name="certificate", daemon=True).start()
