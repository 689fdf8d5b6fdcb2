"""A real `oxiward serve` with many paired, simulated patients, and what can be seen of it from outside."""

from collections import Counter
from contextlib import contextmanager, suppress

import psutil
from sqlalchemy import select

from benchmarks.load.fleet import Credential
from benchmarks.load.streams import UNWELL_ONE_IN
from oxiward_core.base.settings import Settings
from oxiward_core.care import patients
from oxiward_core.database import Database
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.devices import pairings
from oxiward_core.monitors.storage import decode_memory
from oxiward_core.operations import health
from oxiward_core.readings import chains, store
from oxiward_core.tables.patients import monitors
from oxiward_core.times import system_clock
from oxiward_migrations import migrate
from tests.support.server import Server

_NAMES = {"nats-server": "broker", "oxi-broker": "broker's log"}


def new_database(data_dir):
    data_dir.mkdir(parents=True, exist_ok=True)
    database = Database(Settings(data_dir=data_dir).database)
    migrate(database)
    return database


def enrol(database, count, now=None, ward_ids=(None,)):
    """Each patient's id, and their device's credential."""
    found = {}
    with database.write() as conn:
        work = UnitOfWork(conn, SYSTEM, now or system_clock())
        for number in range(count):
            ward_id = ward_ids[number // UNWELL_ONE_IN % len(ward_ids)]
            details = patients.NewPatient(name=f"Simulated {number:05}", ward_id=ward_id, simulated=True)
            patient = patients.enrol(work, details)
            code = pairings.new_code(work, patient.id).code
            pairing, password = pairings.pair(conn, code, f"simulated-{number}", work.now)
            found[patient.id] = Credential(pairing.client_id, pairing.id, password, pairing.topic)
    return found


class Ward:
    def __init__(self, server, database, paired):
        self.server, self.database, self.mqtt_port = server, database, server.mqtt_port
        self.patient_ids, self.credentials = list(paired), list(paired.values())

    def stored(self):
        with self.database.read() as conn:
            return store.count(conn)

    def has_stored(self, _count, last_time):
        """Counting takes too long to poll. A device's frames are stored in order, so its last one tells."""
        with self.database.read() as conn:
            links = (decode_memory(state).link for state in conn.scalars(select(monitors.c.state)))
            return all(link.history.stored_until >= last_time for link in links if link)

    def lag_s(self):
        """The age of the newest probe on the slowest shard. Probes go every 2 s."""
        with self.database.read() as conn:
            return max(health.lags(conn, system_clock()).values()) / 1000

    def unpacked_s(self):
        """The age of the oldest reading that is not yet packed."""
        with self.database.read() as conn:
            return (system_clock() - (chains.earliest(conn) or system_clock())) / 1000

    def processes(self):
        found = {"supervisor": psutil.Process(self.server.process.pid)}
        for process in self.server.descendants():
            with suppress(psutil.NoSuchProcess):
                found[part_of(process)] = process
        return found


def part_of(process):
    return _NAMES.get(name := process.name(), name.removeprefix("oxi-"))


@contextmanager
def running(folder, database, paired):
    with Server(folder) as server:
        yield Ward(server, database, paired)


def cpu_s(system):
    """By part. A part with several processes has them as `name#1`, `name#2` and so on."""
    found = Counter()
    for name, process in system.processes().items():
        with suppress(psutil.NoSuchProcess):
            times = process.cpu_times()
            found[name.partition("#")[0]] += times.user + times.system
            if name == "supervisor":  # upkeep's process ends after each run
                found["upkeep"] += times.children_user + times.children_system
    return found


def memory_mb(system):
    """Resident memory. The Python processes are forks, so a page that they share is divided among them."""
    return {name: process.memory_full_info().pss / 1e6 for name, process in system.processes().items()}


def summed_rss_mb(system):
    """With each shared page counted again in every process."""
    return sum(process.memory_info().rss for process in system.processes().values()) / 1e6
