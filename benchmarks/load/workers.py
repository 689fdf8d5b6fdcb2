"""PostgreSQL, one broker, and so many `oxiward ingest` workers, all on this machine."""

import math
from contextlib import ExitStack, closing, contextmanager

from sqlalchemy import func, select

from benchmarks.load import ward
from oxiward_core.database import Database
from oxiward_core.database.shards import COUNT
from oxiward_core.operations import health
from oxiward_core.tables.system import shards
from oxiward_core.times import system_clock
from oxiward_migrations import migrate
from tests.support.cluster import broker_config, new_secrets
from tests.support.postgres import Postgres
from tests.support.server import OXIWARD, Service, eventually, free_port


class Layout:
    def __init__(self, postgres):
        self.postgres, self.mqtt_port, self.services = postgres, free_port(), []


class Workers(ward.Ward):
    def processes(self):
        found = [("PostgreSQL", each) for each in self.server.postgres.processes()]
        found += [
            (ward.part_of(each), each) for service in self.server.services for each in service.descendants()
        ]
        return {f"{name}#{number}": process for number, (name, process) in enumerate(found)}


@contextmanager
def running(folder, count, devices):
    secrets = new_secrets()
    with ExitStack() as stack:
        layout = Layout(stack.enter_context(closing(Postgres(secrets["POSTGRES_PASSWORD"]))))
        database = stack.enter_context(closing(Database(layout.postgres.url)))
        migrate(database)
        paired = ward.enrol(database, devices)

        def launch(*words, **env):
            service = Service(
                [OXIWARD, *words], folder / f"{len(layout.services)}.log", secrets | env
            ).launch()
            layout.services.append(service)
            stack.callback(service.kill)

        ports = {"1883": layout.mqtt_port, "4222": free_port(), "8222": free_port()}
        config = broker_config(folder / "broker", ports) / "single.conf"
        launch("broker", "--config", config, NATS_STORE=f'"{config.parent / "store"}"')
        for _ in range(count):
            launch(
                "ingest",
                OXIWARD_DATABASE_URL=layout.postgres.url,
                OXIWARD_DATA_DIR=str(folder / "unused"),
                OXIWARD_BROKER_URL=f"mqtt://127.0.0.1:{ports['1883']},nats://127.0.0.1:{ports['4222']}",
            )
        eventually(lambda: _is_shared(database, count), 90, lambda: layout.services[-1].log)
        yield Workers(layout, database, paired)


def _is_shared(database, count):
    with database.read() as conn:
        connected = select(func.count()).where(shards.c.connected_at.is_not(None)).group_by(shards.c.owner)
        held = conn.scalars(connected).all()
        is_even = sum(held) == COUNT and max(held) == math.ceil(COUNT / count)
        return is_even and not health.why_not_ready(conn, system_clock())
