"""Sends what waits in the outbox."""

from oxiward_ingest.notifier.loop import run

__all__ = ["run"]
