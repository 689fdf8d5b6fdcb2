"""What Oxiward's speed is compared with, each behind the same broker program with the same settings."""

import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil

from benchmarks.load.fleet import Credential
from oxiward_core.base.settings import Settings
from oxiward_core.database import shards
from oxiward_ingest.broker import config
from tests.support.server import Service, eventually, free_port

HERE = Path(__file__).parent
OUTSIDE = Path(os.environ.get("OXIWARD_RIVALS", Path(tempfile.gettempdir()) / "oxiward-rivals"))
# The key makes a repeated frame harmless, and lets a patient's readings be found.
TABLE = "CREATE TABLE readings (device TEXT, time INTEGER, spo2 REAL, pulse REAL, PRIMARY KEY (device, time))"


class Rival:
    def __init__(self, folder, count):
        self.mqtt_port, self.path, self.services = free_port(), folder / "readings.db", {}
        ids = [os.urandom(10).hex() for _ in range(count)]
        self.credentials = [Credential(id, id, id, shards.topic(shards.shard_of(id), id)) for id in ids]

    def stored(self):
        with closing(sqlite3.connect(self.path, timeout=30)) as database:
            return database.execute("SELECT max(rowid) FROM readings").fetchone()[0] or 0

    def has_stored(self, count, _last_time):
        return self.stored() >= count

    def processes(self):
        return {name: psutil.Process(service.process.pid) for name, service in self.services.items()}


def install_node_red():
    """From npm, outside the checkout. better-sqlite3 is built against the local Node headers."""
    home, node = OUTSIDE / "node-red", shutil.which("node")
    if node is None:
        raise SystemExit("Node-RED needs Node.js 20 and npm.")
    shutil.copytree(HERE / "node-red", home, dirs_exist_ok=True)
    if not list(home.glob("node_modules/better-sqlite3/build/Release/better_sqlite3.node")):
        build = {
            "npm_config_nodedir": str(Path(node).resolve().parents[1]),
            "npm_config_build_from_source": "true",
        }
        command = ["npm", "install", "--no-package-lock", "--no-audit", "--no-fund"]
        subprocess.run(command, cwd=home, env=os.environ | build, check=True)
    return home


@contextmanager
def running(name, folder, count):
    folder.mkdir(parents=True)
    rival = Rival(folder, count)
    with closing(sqlite3.connect(rival.path)) as database:
        database.executescript(f"PRAGMA journal_mode=WAL; {TABLE}")
    if name == "Node-RED":
        home = install_node_red()
        command, ready = (
            ["node", home / "node_modules/node-red/red.js", "--userDir", home],
            "Connected to broker",
        )
    else:
        command, ready = [sys.executable, HERE / "bare_loop.py", rival.mqtt_port, rival.path], "subscribed"
    env = {"MQTT_PORT": str(rival.mqtt_port), "DATABASE": str(rival.path)}
    try:
        rival.services["broker"] = _broker(folder, rival.mqtt_port).launch()
        eventually(lambda: _listens(rival.mqtt_port))
        consumer = rival.services["ingest"] = Service(command, folder / "consumer.log", env).launch()
        eventually(lambda: ready in consumer.log, what=lambda: consumer.log)
        time.sleep(1)  # Node-RED does not log its subscription, which follows at once
        yield rival
    finally:
        for service in rival.services.values():
            service.kill()


def _broker(folder, port):
    settings = Settings(data_dir=folder)
    configuration = {
        "server_name": "rival",
        "listen": f"127.0.0.1:{free_port()}",
        "max_pending": 128 * config.MIB,
        "jetstream": {"store_dir": str(folder / "broker"), "sync_interval": settings.broker_sync},
        "mqtt": {
            "listen": f"127.0.0.1:{port}",
            "ack_wait": "10s",
            "max_ack_pending": 1024,
            "js_api_timeout": "30s",
        },
    }
    (folder / "nats.conf").write_text(json.dumps(configuration))
    return Service(
        [config.binary(settings), "-c", folder / "nats.conf"], folder / "broker.log", config.ENVIRONMENT
    )


def _listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False
