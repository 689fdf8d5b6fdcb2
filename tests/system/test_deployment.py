"""docker-compose.yml and deploy/, as far as they can be run without a container engine or systemd."""

import graphlib
import json
import os
import re
import shutil
import ssl
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import httpx
import jsonschema
import pytest
import yaml

from oxiward_core.base.settings import Settings
from tests.support import fronts
from tests.support.cluster import broker_config, moved_to_loopback, new_secrets
from tests.support.needs import ROOT
from tests.support.postgres import BIN as POSTGRES_BIN
from tests.support.postgres import Postgres
from tests.support.server import Api, Receiver, Service, environment, eventually, free_port, oxiward

COMPOSE = (ROOT / "docker-compose.yml").read_text()
WITH_TLS = (ROOT / "docker-compose.tls.yml").read_text()
BIN = Path(sys.executable).parent


def services_with(env):
    def value(found):
        name, operator, otherwise = found.groups()
        assert env.get(name) or operator == "-", otherwise
        return env.get(name) or otherwise

    def read(text):
        parsed = re.sub(r"\$\{(\w+):([-?])([^}]*)\}", value, json.dumps(yaml.safe_load(text)["services"]))
        return json.loads(parsed.replace("$$", "$"))

    services = read(COMPOSE)
    for name, more in read(WITH_TLS).items():
        under = services.get(name, {})
        services[name] = under | more | {"environment": under.get("environment", {}) | more["environment"]}
    return services


@pytest.mark.parametrize("text", [COMPOSE, WITH_TLS], ids=["plain", "tls"])
def test_the_compose_files_meet_the_compose_schema(text):
    schema = files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json"
    jsonschema.validate(yaml.safe_load(text), json.loads(schema.read_text()))


def test_no_secret_has_a_default():
    assert set(re.findall(r"\$\{\w*(?:PASSWORD|SEED|NATS_ISSUER)(..)", COMPOSE)) == {":?"}
    assert set(re.findall(r"\$\{\w*(?:SECRET|KEY|PASSPHRASE|TOKEN)(:.*?)}", COMPOSE)) == {":-"}


def test_the_image_runs_as_no_root_and_is_built_from_every_package_and_nothing_else():
    assert re.findall(r"^USER (\S+)", (ROOT / "Dockerfile").read_text(), re.M) == ["10001"]
    patterns = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in patterns
    for folder in re.findall(r'"(\w+)/oxiward\w*",', (ROOT / "pyproject.toml").read_text()):
        assert f"!{folder}" in patterns


def test_every_setting_in_a_deployment_file_exists():
    settings = {f"OXIWARD_{name.upper()}" for name in Settings.model_fields}
    shipped = [*ROOT.glob("docker-compose*"), *ROOT.glob("deploy/*/oxiward.*")]
    for path in (*shipped, "Dockerfile"):
        assert set(re.findall(r"OXIWARD_\w+", (ROOT / path).read_text())) <= settings


def test_the_service_may_write_where_the_manual_puts_backups():
    (folder,) = re.findall(r"OXIWARD_BACKUP_DIR=(\S+)", (ROOT / "docs/operators/backups.md").read_text())
    assert f"ReadWritePaths=-{folder}\n" in (ROOT / "deploy/systemd/oxiward.service").read_text()


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("OXIWARD_X=two words $HOME `id` #1=2", "two words $HOME `id` #1=2"),
        (r"  OXIWARD_X='a\b \"c\"'  ", r"a\b \"c\""),
        ('OXIWARD_X="it\'s"', "it's"),
        (r"OXIWARD_X=a\b", None),  # systemd would drop the backslash
    ],
)
def test_a_command_beside_the_service_gets_its_settings_as_systemd_reads_them(tmp_path, line, value):
    (tmp_path / "oxiward.env").write_text(f"# OXIWARD_DATA_DIR=/none\n\nOXIWARD_X=earlier\n{line}")
    changes = {"/etc/oxiward": tmp_path, "$(id -u)": 0, "/usr/sbin/runuser -u oxiward --": ""}
    script = fronts.moved((ROOT / "deploy/systemd/oxiward").read_text(), changes)
    script = script.replace("/opt/oxiward/bin/oxiward", "printenv")
    command = ["sh", "-c", script, "oxiward", "OXIWARD_DATA_DIR", "OXIWARD_X"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert ran.stdout.splitlines() == (["/var/lib/oxiward", value] if value else [])
    assert value or "single quotes" in ran.stderr


class Composed(Api):
    """Each service's own command, environment and health check. Only hosts, ports and paths are moved."""

    def __init__(self, folder, postgres, env):
        super().__init__()
        self.folder, self.postgres, self.running = folder, postgres, []
        self.ports = {port: free_port() for port in ("443", "1883", "4222", "8000", "8222", "8883")}
        self.ports["5432"] = postgres.port
        self.paths = {
            "/etc/nats": broker_config(folder / "config", self.ports),
            "/etc/front": self._front_config(),
            "/data": folder / "data",
            "/uploads": folder,
            "/tmp": folder,
        }
        self.services = services_with(env)
        self.services["https"]["environment"] |= fronts.caddy_environment(folder)
        self.client = httpx.Client()

    def _front_config(self):
        (config := self.folder / "front").mkdir()
        changes = {
            "{$WARD_DOMAIN}": f"{{$WARD_DOMAIN}}:{self.ports['443']}",
            "/data/caddy/certificates/acme-v02.api.letsencrypt.org-directory": self.folder
            / "caddy/certificates/local",
            "/tmp/nginx.pid": self.folder / "nginx.pid",
            "listen 8883": f"listen 127.0.0.1:{self.ports['8883']}",
            "127.0.0.11": "127.0.0.1",
        }
        for name, adapt in (("Caddyfile", fronts.on_its_own), ("mqtt.conf", fronts.nginx_modules().__add__)):
            text = moved_to_loopback((ROOT / "deploy/compose" / name).read_text(), self.ports)
            (config / name).write_text(adapt(fronts.moved(text, changes)))
        return config

    def moved(self, word):
        word = moved_to_loopback(str(self.ports.get(str(word), word)), self.ports)
        word = word.replace("https://localhost", f"https://localhost:{self.ports['443']}")
        word = word.replace("172.16.0.0/12", "127.0.0.1")
        if word.startswith(str(self.folder)):
            return word
        return re.sub(rf"(?<!\S)({'|'.join(self.paths)})", lambda found: str(self.paths[found[0]]), word)

    def command(self, words):
        return [
            shutil.which(words[0], path=f"{BIN}:{POSTGRES_BIN}:{os.environ['PATH']}"),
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
            if test := service.get("healthcheck", {}).get("test"):
                eventually(lambda name=name, test=test: self.run(name, test[1:]) == 0)
        fronts.issued_by_caddy(self.folder)
        self.ca = fronts.root_of_caddy(self.folder)
        trust, url = ssl.create_default_context(cafile=self.ca), f"https://localhost:{self.ports['443']}"
        self.client = httpx.Client(base_url=url, verify=trust, trust_env=False, timeout=60)


@pytest.fixture
def composed(tmp_path):
    env = new_secrets() | {"OXIWARD_WEBHOOK_ALLOW": "127.0.0.1", "WARD_DOMAIN": "localhost"}
    wanted = services_with(env)["postgres"]["environment"]
    postgres = Postgres(wanted["POSTGRES_PASSWORD"], wanted["POSTGRES_USER"], wanted["POSTGRES_DB"])
    ward = Composed(tmp_path, postgres, env)
    yield ward
    for service in ward.running:
        service.kill()
    for each in (*ward.devices, ward.client, postgres):
        each.close()


def test_the_compose_files_own_commands_make_a_ward_under_one_name(composed):
    version = subprocess.check_output([POSTGRES_BIN / "postgres", "--version"], text=True).split()[2]
    assert composed.services["postgres"]["image"] == f"postgres:{version.partition('.')[0]}"
    composed.up()
    made = oxiward("token", "create", "--name", "test", "--role", "admin", **composed.environment("api"))
    composed.client.headers["Authorization"] = f"Bearer {made.stdout.strip()}"
    with Receiver() as hook:
        composed.add_webhook(hook)
        device = composed.pair()
        assert (device.mqtt["host"], device.mqtt["port"], device.mqtt["tls"]) == (
            "localhost",
            composed.ports["8883"],
            True,
        )
        device.send([97] * 5 + [90] * 25)
        assert hook.wait_for("alert.opened").json["data"]["patient_id"] == device.patient_id
    assert [service.stop() for service in reversed(composed.running)] == [0] * 5
