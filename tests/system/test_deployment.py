"""docker-compose.yml and deploy/, as far as they can be run without a container engine or systemd."""

import graphlib
import json
import re
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import httpx
import jsonschema
import pytest
import yaml

from oxiward_core.base.settings import Settings
from tests.support.cluster import broker_config, moved_to_loopback, new_secrets
from tests.support.needs import ROOT
from tests.support.postgres import BIN as POSTGRES_BIN
from tests.support.postgres import Postgres
from tests.support.server import Api, Receiver, Service, environment, eventually, free_port, oxiward

COMPOSE = (ROOT / "docker-compose.yml").read_text()
BIN = Path(sys.executable).parent


def services_with(env):
    def value(found):
        name, operator, otherwise = found.groups()
        assert env.get(name) or operator == "-", otherwise
        return env.get(name) or otherwise

    parsed = json.dumps(yaml.safe_load(COMPOSE)["services"])
    return json.loads(re.sub(r"\$\{(\w+):([-?])([^}]*)\}", value, parsed))


def test_the_compose_file_meets_the_compose_schema():
    schema = files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json"
    jsonschema.validate(yaml.safe_load(COMPOSE), json.loads(schema.read_text()))


def test_no_secret_has_a_default():
    assert set(re.findall(r"\$\{\w*(?:PASSWORD|SEED|ISSUER)(..)", COMPOSE)) == {":?"}


def test_the_image_runs_as_no_root_and_is_built_from_every_package_and_nothing_else():
    assert re.findall(r"^USER (\S+)", (ROOT / "Dockerfile").read_text(), re.M) == ["10001"]
    patterns = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in patterns
    for folder in re.findall(r'"(\w+)/oxiward\w*",', (ROOT / "pyproject.toml").read_text()):
        assert f"!{folder}" in patterns


def test_every_setting_is_documented_and_every_one_in_a_deployment_file_exists():
    settings = {f"OXIWARD_{name.upper()}" for name in Settings.model_fields}
    assert set(re.findall(r"`(OXIWARD_\w+)`", (ROOT / "docs/operations.md").read_text())) == settings
    for path in ("docker-compose.yml", "Dockerfile", "deploy/systemd/oxiward.service", "docs/deployment.md"):
        assert set(re.findall(r"OXIWARD_\w+", (ROOT / path).read_text())) <= settings


class Composed(Api):
    """Each service's own command, environment and health check. Only hosts, ports and paths are moved."""

    def __init__(self, folder, postgres, env):
        super().__init__()
        self.folder, self.postgres, self.running = folder, postgres, []
        self.ports = {port: free_port() for port in ("1883", "4222", "8000", "8222")} | {
            "5432": postgres.port
        }
        self.paths = {"/etc/nats": broker_config(folder / "config", self.ports), "/data": folder / "data"}
        self.services = services_with(env)
        self.client = httpx.Client(
            base_url=f"http://127.0.0.1:{self.ports['8000']}", trust_env=False, timeout=60
        )

    def moved(self, word):
        word = moved_to_loopback(str(self.ports.get(str(word), word)), self.ports)
        return re.sub("^/etc/nats|^/data", lambda found: str(self.paths[found[0]]), word)

    def command(self, words):
        return [
            shutil.which(words[0], path=f"{BIN}:{POSTGRES_BIN}"),
            *map(self.moved, words[1:]),
        ]

    def environment(self, name):
        return {key: self.moved(value) for key, value in self.services[name]["environment"].items()}

    def run(self, name, words):
        return subprocess.run(
            self.command(words), env=environment(**self.environment(name)), cwd=self.folder
        ).returncode

    def up(self):
        order = graphlib.TopologicalSorter(
            {name: each.get("depends_on", ()) for name, each in self.services.items()}
        )
        for name in order.static_order():
            service = self.services[name]
            if service["restart"] == "no":
                assert self.run(name, service["command"]) == 0
                continue
            if "command" in service:  # PostgreSQL's image has its own, for which `postgres` stands in
                command, log = self.command(service["command"]), self.folder / f"{name}.log"
                self.running.append(Service(command, log, self.environment(name), self.folder).launch())
            eventually(lambda name=name, test=service["healthcheck"]["test"]: self.run(name, test[1:]) == 0)


@pytest.fixture
def composed(tmp_path):
    env = new_secrets() | {"OXIWARD_WEBHOOK_ALLOW": "127.0.0.1"}
    wanted = services_with(env)["postgres"]["environment"]
    postgres = Postgres(wanted["POSTGRES_PASSWORD"], wanted["POSTGRES_USER"], wanted["POSTGRES_DB"])
    ward = Composed(tmp_path, postgres, env)
    yield ward
    for service in ward.running:
        service.kill()
    for each in (*ward.devices, ward.client, postgres):
        each.close()


def test_the_compose_files_own_commands_make_a_working_ward(composed):
    version = subprocess.check_output([POSTGRES_BIN / "postgres", "--version"], text=True).split()[2]
    assert composed.services["postgres"]["image"] == f"postgres:{version.partition('.')[0]}"
    composed.up()
    made = oxiward("token", "create", "--name", "test", "--role", "admin", **composed.environment("api"))
    composed.client.headers["Authorization"] = f"Bearer {made.stdout.strip()}"
    with Receiver() as hook:
        composed.add_webhook(hook)
        device = composed.pair()
        device.send([97] * 5 + [90] * 25)
        assert hook.wait_for("alert.opened").json["data"]["patient_id"] == device.patient_id
    assert [service.stop() for service in reversed(composed.running)] == [0, 0, 0]
