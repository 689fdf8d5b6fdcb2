"""Which processes each of serve, api and ingest runs, and what is done before and after they start."""

import gc
import multiprocessing
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from oxiward.options import plain_failures
from oxiward.running import children, data_folder, lifeline, listening, logs, own_broker, store
from oxiward.supervisor import Child, Program, Supervisor, processes
from oxiward_core.accounts.setup import first_admin_path
from oxiward_core.base.ids import new_id
from oxiward_core.base.settings import Settings
from oxiward_core.base.time_units import SECOND
from oxiward_core.base.wakeup import Wakeup
from oxiward_core.database import Database
from oxiward_core.errors import Conflict
from oxiward_core.operations import health, leases, liveness
from oxiward_core.times import system_clock
from oxiward_ingest.broker import config
from oxiward_ingest.broker.access import Address, BrokerAccess, outside_broker
from oxiward_ingest.periodic_tasks import UPKEEP_EVERY_S
from oxiward_migrations import is_current

Hook = Callable[[Settings, Database], None]

_ANNOUNCE_ANYWAY_S = 20  # the pages say what is wrong, so their address is worth having


def announce(settings: Settings, database: Database) -> None:
    with database.write() as conn:
        path = first_admin_path(conn, system_clock())
    print(f"Oxiward is running at {settings.url}", flush=True)
    if path:
        print(f"Create the first admin with this one-time link: {settings.url}{path}", flush=True)


def serve(
    settings: Settings,
    *,
    before: Hook | None = None,
    when_ready: Hook = announce,
    extra: Sequence[Child] = (),
) -> None:
    """Run a whole ward until told to stop. Hooks and children are given the ports really chosen.

    `before` runs on the migrated database while nothing else does, and `when_ready` once, when frames are
    being stored and pages served. Neither may leave a thread behind.
    """
    with plain_failures(), data_folder.locked(settings.data_dir):
        listening.check_certificate(settings)
        secrets = data_folder.secrets_in(settings.data_dir)
        if settings.broker_url:
            settings, access, brokers = _with_web_port(settings), outside_broker(settings), []
        else:
            settings, access, broker = _own_broker(settings, secrets)
            brokers = [broker]
            # With an outside broker there may be other machines, which could not read this one's file.
            settings.keyring().make_first_key()

        _migrate(settings)
        with store.migrated(settings) as database:
            with database.write() as conn:
                _forget(conn, secrets.worker, "ingest", "gate")
            if access.own:
                _wait_until_alone(database)
            if before:
                before(settings, database)
        queued = Wakeup()
        everything: list[Child | Program] = [
            *brokers,
            Child("web", partial(children.web, queued)),  # the slowest to start
            *_workers(settings, access, secrets.worker, queued),
            *extra,
        ]
        _supervise(settings, everything, secrets.worker, _Announcer(settings, when_ready, needs_ingest=True))


def api(settings: Settings) -> None:
    with plain_failures():
        listening.check_certificate(settings)
        settings = _with_web_port(settings)
        with store.existing(settings):
            announcer = _Announcer(settings, announce, needs_ingest=False)
        _supervise(settings, [Child("web", partial(children.web, None))], new_id(), announcer)


def ingest(settings: Settings) -> None:
    with plain_failures():
        access, worker = outside_broker(settings), new_id()
        with store.existing(settings):
            workers = _workers(settings, access, worker, Wakeup())
        _supervise(settings, workers, worker, lambda: None)


def _migrate(settings: Settings) -> None:
    """In a process that then ends, or Alembic would take up 10 MB for as long as the ward runs."""
    with store.connect(settings) as database, database.read() as conn:
        if is_current(conn):
            return
    process = processes.Process(target=_migrate_and_end, args=[settings])
    process.start()
    process.join()
    if process.exitcode == 1:  # it has said why
        raise SystemExit(1)


def _migrate_and_end(settings: Settings) -> None:
    lifeline.die_with_parent()
    with plain_failures(), store.migrated(settings):
        pass


def _with_web_port(settings: Settings) -> Settings:
    (port,) = listening.claim_ports((settings.host, settings.port, "--port"))
    return settings.model_copy(update={"port": port})


def _own_broker(settings: Settings, secrets: data_folder.Secrets) -> tuple[Settings, BrokerAccess, Program]:
    port, mqtt_port, inner_port = listening.claim_ports(
        (settings.host, settings.port, "--port"),
        (settings.host, settings.mqtt_port, "--mqtt-port"),
        ("127.0.0.1", 0, "--host"),
    )
    settings = settings.model_copy(update={"port": port, "mqtt_port": mqtt_port})
    access = BrokerAccess(
        mqtt=(Address(settings.local_host, mqtt_port, tls=settings.tls_cert is not None),),
        nats=(Address("127.0.0.1", inner_port),),
        password=secrets.broker_password,
        seed=secrets.broker_seed,
        own=True,
    )
    path = settings.data_dir / "secrets" / "nats.conf"
    data_folder.write_private(path, config.render(settings, access))
    return settings, access, Program("broker", own_broker.Launcher(config.binary(settings), path, settings))


def _wait_until_alone(database: Database) -> None:
    """Two wards with a broker each would divide the shards, and each miss half of its own frames."""
    deadline = system_clock() + liveness.ALIVE_FOR + SECOND  # the word of one just killed stands so long
    while system_clock() < deadline:
        with database.read() as conn:
            if "ingest" not in liveness.alive(conn, system_clock()):
                return
        time.sleep(0.2)
    raise Conflict(
        "Another Oxiward is storing readings in this database. "
        "To run several, give them one broker with OXIWARD_BROKER_URL."
    )


def _workers(settings: Settings, access: BrokerAccess, worker: str, queued: Wakeup) -> list[Child]:
    return [
        Child("ingest", partial(children.ingest, access, worker, queued)),
        Child("gate", partial(children.gate, access, worker)),
        Child("notifier", partial(children.notifier, access.own, worker, queued)),
        Child("upkeep", partial(children.upkeep, worker, queued), rest_s=UPKEEP_EVERY_S),
        *([Child("backup", partial(children.backup, access.own))] if settings.backup_dir else []),
    ]


def _supervise(
    settings: Settings, everything: Sequence[Child | Program], worker: str, each_round: Callable[[], object]
) -> None:
    def on_exit(name: str) -> None:
        # Failing that, the part's own word runs out within seconds.
        if name in ("ingest", "gate"):
            with suppress(SQLAlchemyError), store.connect(settings) as db, db.write() as conn:
                _forget(conn, worker, name)

    multiprocessing.current_process().name = "supervisor"
    logs.configure(settings)
    listening.raise_file_limit()
    gc.freeze()  # what is loaded stays shared with the children, and out of their collections
    Supervisor(settings, everything, on_exit).run(each_round)


def _forget(conn: Connection, worker: str, *kinds: str) -> None:
    """Withdraw what a process that has ended last said of itself, so that health is not claimed on it."""
    for kind in kinds:
        liveness.leave(conn, kind, worker)
    if "ingest" in kinds:
        leases.release(conn, worker)


class _Announcer:
    def __init__(self, settings: Settings, when_ready: Hook, *, needs_ingest: bool) -> None:
        self._settings = settings
        self._when_ready: Hook | None = when_ready
        self._wait_until = time.monotonic() + (_ANNOUNCE_ANYWAY_S if needs_ingest else 0)

    def __call__(self) -> bool:
        """Whether to ask again soon."""
        if self._when_ready and listening.is_listening(self._settings.local_host, self._settings.port):
            with suppress(SQLAlchemyError), store.connect(self._settings) as database:
                with database.read() as conn:
                    if health.why_not_ready(conn, system_clock()) and time.monotonic() < self._wait_until:
                        return True
                self._when_ready(self._settings, database)
                self._when_ready = None
        return self._when_ready is not None
