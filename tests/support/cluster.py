"""Several machines, on loopback or in namespaces: PostgreSQL, three NATS nodes, two of each part."""

import re
import ssl
from pathlib import Path

import httpx
import psutil
import trustme

from tests.support.needs import ROOT
from tests.support.network import Loopback
from tests.support.postgres import Postgres
from tests.support.server import OXIWARD, Api, Service, eventually, free_port, oxiward


def new_secrets():
    return dict(line.split("=", 1) for line in oxiward("secrets").stdout.splitlines())


def certify(folder, *addresses, authority=None):
    """The paths of a new CA, and of a certificate for loopback and its key."""
    authority = authority or trustme.CA()
    issued = authority.issue_cert("127.0.0.1", "localhost", *addresses)
    ca, cert, key = (Path(folder) / name for name in ("ca.pem", "cert.pem", "key.pem"))
    authority.cert_pem.write_to_path(ca)
    issued.cert_chain_pems[0].write_to_path(cert)
    issued.private_key_pem.write_to_path(key)
    return ca, cert, key


def moved_to_loopback(text, ports):
    """Only hosts and ports change. `ports` maps "host:port", or a bare port, to a free port or an address."""

    def move(found):
        port = ports.get(found[0]) or ports.get(found[1])
        return f"127.0.0.1:{port}" if isinstance(port, int) else port or found[0]

    return re.sub(r"[\w.-]+:(\d{4})\b", move, text)


def broker_config(folder, ports):
    folder.mkdir(parents=True)
    for path in (ROOT / "deploy" / "nats").iterdir():
        (folder / path.name).write_text(moved_to_loopback(path.read_text(), ports))
    return folder


class Cluster(Api):
    """deploy/nats/cluster.conf as it is shipped, TLS included."""

    def __init__(self, folder, network=None):
        super().__init__()
        self.network = network or Loopback()
        self.folder = Path(folder)
        self.postgres = None
        self.nodes, self.workers, self.apis, self.clients = [], [], [], []

    def __enter__(self):
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for service in (*self.nodes, *self.workers, *self.apis):
            service.kill()
        for each in (*self.devices, *self.clients, *filter(None, [self.postgres])):
            each.close()

    def _start(self):
        secrets = new_secrets()
        hosts = {f"nats-{number}": self.network.host() for number in (1, 2, 3)}
        self.ca, cert, key = certify(self.folder, *(host.address for host in hosts.values()))
        routes = {f"{name}:6222": f"{host.address}:{free_port()}" for name, host in hosts.items()}
        self.mqtt_ports, self._monitors, urls = [], {}, []
        for name, host in hosts.items():
            ports = {port: f"{host.address}:{free_port()}" for port in ("4222", "8883", "8222")}
            ports["6222"] = routes[f"{name}:6222"]
            config = broker_config(self.folder / name, routes | ports) / "cluster.conf"
            env = {"NAME": name, "STORE": config.parent / "store", "CERT": cert, "KEY": key, "CA": self.ca}
            env = secrets | {f"NATS_{name}": f'"{value}"' for name, value in env.items()}
            node = Service(
                [OXIWARD, "broker", "--config", config], self.folder / f"{name}.log", env, host=host
            )
            self.nodes.append(node.launch())
            self._monitors[node] = f"http://{ports['8222']}/healthz"
            self.mqtt_ports.append(int(ports["8883"].partition(":")[2]))
            urls += [f"mqtts://{ports['8883']}", f"tls://{ports['4222']}"]

        self.postgres = Postgres(secrets["POSTGRES_PASSWORD"], host=self.network.host())
        self.env = secrets | {
            "OXIWARD_DATABASE_URL": self.postgres.url,
            "OXIWARD_DATA_DIR": str(self.folder / "unused"),
            "OXIWARD_BROKER_URL": ",".join(urls),
            "OXIWARD_BROKER_CA": str(self.ca),
            "OXIWARD_WEBHOOK_ALLOW": self.network.address,
        }
        assert oxiward("migrate", **self.env).returncode == 0
        for number in range(2):
            port = free_port()
            command = [OXIWARD, "api", "--port", port, "--tls-cert", cert, "--tls-key", key]
            api = Service(command, self.folder / f"api-{number}.log", self.env)
            self.apis.append(api.give_own_clock().launch())
            log = self.folder / f"ingest-{number}.log"
            worker = Service([OXIWARD, "ingest"], log, self.env, host=self.network.host())
            self.workers.append(worker.give_own_clock().launch())
            trust = ssl.create_default_context(cafile=self.ca)
            self.clients.append(
                httpx.Client(base_url=f"https://127.0.0.1:{port}", verify=trust, trust_env=False, timeout=60)
            )

        token = oxiward("token", "create", "--name", "test", "--role", "admin", **self.env).stdout.strip()
        for client in self.clients:
            client.headers["Authorization"] = f"Bearer {token}"
        self.client = self.clients[0]
        self.wait_until_ready()
        self.wait_until_shared()

    @property
    def log(self):
        return "\n".join(each.log[-1500:] for each in self.workers)

    def wait_until_ready(self):
        eventually(self.is_ready, 90, lambda: self.log)

    def wait_until_shared(self):
        eventually(
            lambda: [len(self.broker_ports_of(each)) for each in self.workers] == [8, 8], 90, lambda: self.log
        )
        self.wait_until_ready()

    def is_current(self, node):
        return httpx.get(self._monitors[node], trust_env=False).is_success

    def broker_ports_of(self, worker):
        """For each of the worker's MQTT connections, the node's port."""
        with worker.host.entered():
            connections = worker.child("ingest").net_connections()
        open_now = [each for each in connections if each.status == psutil.CONN_ESTABLISHED]
        return [each.raddr.port for each in open_now if each.raddr.port in self.mqtt_ports]

    def pair(self, *arguments):
        """Each device moves on to the next node when it is cut off, as behind a load balancer."""
        device = super().pair(*arguments)
        turn = len(self.devices) % 3
        nodes = [(node.host.address, port) for node, port in zip(self.nodes, self.mqtt_ports, strict=True)]
        device.nodes = nodes[turn:] + nodes[:turn]
        return device
