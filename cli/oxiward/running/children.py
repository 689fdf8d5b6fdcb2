"""What each supervised process runs."""

import logging
import re
import signal
import subprocess
import threading
from contextlib import closing
from pathlib import Path

from oxiward.supervisor import die_with_parent
from oxiward_core.database import Database
from oxiward_core.settings import Settings
from oxiward_ingest import chores
from oxiward_ingest.broker.access import BrokerAccess
from oxiward_ingest.broker.gate import Gate
from oxiward_ingest.consumer import Consumer

log = logging.getLogger(__name__)

_IDLE_LIMIT_S = 10  # under a lease's length, so that a frozen worker's locks are gone before its shards
_BROKER_LINE = re.compile(r"(?:\[\d+\] )?(?:\[(INF|WRN|ERR|FTL)\] )?(.*)")
_BROKER_LEVELS = {"INF": logging.DEBUG, "WRN": logging.WARNING}


def broker(program: Path, config: Path, _settings: Settings, stop: threading.Event) -> None:
    """Run NATS, and pass on what it says in the form of the other logs."""
    server = subprocess.Popen(
        [program, "--config", config],
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        preexec_fn=die_with_parent,
    )

    def end() -> None:
        stop.wait()
        server.send_signal(signal.SIGINT)

    threading.Thread(target=end, daemon=True).start()
    for line in server.stderr or ():
        if found := _BROKER_LINE.match(line):
            level = _BROKER_LEVELS.get(found[1], logging.ERROR)
            is_noise = "Plaintext passwords" in line  # generated, and in a file that only the owner reads
            log.log(logging.DEBUG if is_noise else level, "%s", found[2])
    status = server.wait()
    if not stop.is_set():
        log.error("NATS ended with status %d.", status)
        raise SystemExit(1)


def gate(access: BrokerAccess, worker: str, settings: Settings, stop: threading.Event) -> None:
    with _database(settings) as database:
        Gate(database, access, worker).run(stop)


def ingest(access: BrokerAccess, worker: str, settings: Settings, stop: threading.Event) -> None:
    with _database(settings) as database:
        chores.start_ingest_chores(settings, database, worker, stop)
        Consumer(database, access, worker).run(stop)


def notifier(settings: Settings, stop: threading.Event) -> None:
    from oxiward_ingest import notifier

    with _database(settings) as database:
        notifier.run(settings, database, stop)


def web(settings: Settings, stop: threading.Event) -> None:
    from oxiward.running import web

    with closing(Database(settings.database)) as database:
        web.run(settings, database, stop)


def _database(settings: Settings) -> closing[Database]:
    return closing(Database(settings.database, idle_limit_s=_IDLE_LIMIT_S))
