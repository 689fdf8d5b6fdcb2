"""The real `oxiward` command on free ports, with what a test needs to act as its staff and its devices."""

import itertools
import json
import os
import ssl
import threading
import time
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import paho.mqtt.client as mqtt
from prometheus_client.parser import text_string_to_metric_families

from tests.support import commands
from tests.support.service import (
    OXIWARD,
    Service,
    environment,
    eventually,
    free_port,
    is_running,
    now_ms,
    oxiward,
)

__all__ = [
    "OXIWARD",
    "Api",
    "Device",
    "Receiver",
    "Server",
    "Service",
    "environment",
    "eventually",
    "free_port",
    "is_running",
    "now_ms",
    "oxiward",
]


class Api:
    """What an admin and their devices do, through `self.client`."""

    client: httpx.Client
    ca = None

    def __init__(self):
        self.devices = []

    def is_ready(self):
        return self.client.get("/readyz").status_code == 200

    def faults(self):
        return " ".join(self.get("/api/v1/health")["faults"])

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.client.get("/metrics").text)
        return max(
            s.value
            for f in families
            for s in f.samples
            if s.name == name and labels.items() <= s.labels.items()
        )

    def get(self, path, **params):
        response = self.client.get(path, params=params)
        assert response.is_success, response.text
        return response.json()

    def post(self, path, **body):
        response = self.client.post(path, json=body or None)
        assert response.is_success, response.text
        return response.json()

    def items(self, path, **params):
        found, params = [], {"limit": 1000, **params}
        while True:
            page = self.get(path, **params)
            found += page["items"]
            if not page["next"]:
                return found
            params["cursor"] = page["next"]

    def enrol(self, name="Simulated patient", **fields):
        return self.post("/api/v1/patients", name=name, **fields)["id"]

    def pairing_code(self, patient_id):
        return self.post(f"/api/v1/patients/{patient_id}/pairing-codes")["code"]

    def pair(self, patient_id=None, hardware_id=None):
        """A device for the patient, or for a new one. It connects when it first publishes."""
        patient_id = patient_id or self.enrol()
        code, hardware_id = self.pairing_code(patient_id), hardware_id or os.urandom(6).hex()
        device = Device(patient_id, self.post("/api/v1/devices/pair", code=code, hardware_id=hardware_id))
        device.ca = self.ca
        self.devices.append(device)
        return device

    def readings(self, patient_id):
        return self.items(f"/api/v1/patients/{patient_id}/readings")

    def wait_for_readings(self, patient_id, count):
        eventually(lambda: len(self.readings(patient_id)) >= count)
        return self.readings(patient_id)

    def alerts(self, patient_id):
        return self.items("/api/v1/alerts", patient_id=patient_id)

    def add_webhook(self, receiver):
        receiver.secret = self.post("/api/v1/webhooks", url=receiver.url)["secret"]


class Server(Service, Api):
    """`with Server(tmp_path) as server:` is a ready ward. Keywords are settings: `log_level="debug"`."""

    def __init__(self, folder, *flags, command="serve", ca=None, **settings):
        Path(folder).mkdir(parents=True, exist_ok=True)
        self.data_dir = Path(settings.pop("data_dir", Path(folder) / "data"))
        self.port, self.mqtt_port = free_port(), free_port()
        self.ca = ca
        self.url = f"{'https' if ca else 'http'}://127.0.0.1:{self.port}"
        self.token = None
        verify = ssl.create_default_context(cafile=ca) if ca else False
        self.client = httpx.Client(base_url=self.url, timeout=60, verify=verify, trust_env=False)

        settings = {"data_dir": self.data_dir, "webhook_allow": "127.0.0.1", "disk_warning_mb": 0, **settings}
        env = {f"OXIWARD_{name.upper()}": str(value) for name, value in settings.items()}
        words = [OXIWARD, command, "--port", self.port, "--mqtt-port", self.mqtt_port, *flags]
        Service.__init__(self, words, Path(folder) / "server.log", env)
        Api.__init__(self)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()

    def start(self):
        """Start, or start again after `kill` or `stop`, and wait for /readyz."""
        self.launch()
        self.wait_until_ready()
        if self.token is None:
            self.token = self.new_token("admin")
            self.client.headers["Authorization"] = f"Bearer {self.token}"
        return self

    def wait_until_ready(self):
        def ready():
            assert self.process.poll() is None, self.log
            return self.is_ready()

        eventually(ready, 90, lambda: self.log[-4000:])

    def new_token(self, role):
        words = ("token", "create", "--name", f"test {role}", "--role", role)
        if "PYTHONPATH" in self.env:  # it may be another release, or have another clock
            made = self.run(*words)
        else:
            settings = {name.removeprefix("OXIWARD_"): value for name, value in self.env.items()}
            made = commands.run(*words, **settings)
        assert made.stdout.strip(), made.stderr
        return made.stdout.strip()

    def run(self, *arguments):
        """Another command, with this ward's settings."""
        return oxiward(*arguments, **self.env)

    def close(self):
        self.kill()
        for device in self.devices:
            device.close()
        self.client.close()


class Device:
    """A paho client with a pairing's credential. It reconnects, and sends again what was not acked."""

    def __init__(self, patient_id, pairing):
        self.patient_id = patient_id
        self.id = pairing["device_id"]
        self.mqtt = pairing["mqtt"]
        self.ca = None
        self.client = None
        self.nodes = [(self.mqtt["host"], self.mqtt["port"])]
        self.in_flight = 20
        self.keepalive_s = 60

    def connect(self, **instead):
        """Whether the broker admits it. Keywords replace parts of the credential."""
        self.close()
        use, answers = self.mqtt | instead, []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id=use["client_id"])
        self.client.username_pw_set(use["username"], use["password"])
        self.client.reconnect_delay_set(0.1, 0.5)
        if use["tls"]:
            self.client.tls_set(self.ca)
        self.client.on_connect = lambda _client, _data, _flags, reason, _more: answers.append(reason)
        self.client.max_inflight_messages_set(self.in_flight)
        nodes = itertools.cycle([(use["host"], use["port"])] if "host" in instead else self.nodes)

        def move_on(client, _data):  # paho offers no public way to change the address between tries
            client._host, client._port = next(nodes)

        self.client.on_pre_connect = move_on
        self.client.connect_async(use["host"], use["port"], keepalive=self.keepalive_s)
        self.client.loop_start()
        if eventually(lambda: answers)[0].is_failure:
            self.close()
        return self.client is not None

    def publish(self, frame, topic=None, **options):
        """Send a dict as JSON, or bytes as they are, and wait for the broker's ack."""
        assert self.client or self.connect(), "The broker refused the device."
        payload = json.dumps(frame) if isinstance(frame, dict) else frame
        sent = self.client.publish(topic or self.mqtt["topic"], payload, **{"qos": 1, **options})
        sent.rc = mqtt.MQTT_ERR_SUCCESS  # while disconnected paho keeps the frame, and yet calls it failed
        sent.wait_for_publish(60)
        assert sent.is_published()

    def send(self, spo2, t=None, pulse=72):
        """Publish a reading a second in frames of five, by default ending now. Returns the next time."""
        t = now_ms() - 1000 * len(spo2) if t is None else t
        for first in range(0, len(spo2), 5):
            values = list(spo2[first : first + 5])
            self.publish({"v": 1, "t": t + 1000 * first, "spo2": values, "pulse": [pulse] * len(values)})
        return t + 1000 * len(spo2)

    def close(self):
        if self.client:
            self.client.disconnect()
            self.client.loop_stop()
            self.client = None


@dataclass
class Call:
    at: float
    """When it arrived, by `time.time()`."""
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Receiver:
    """A webhook on loopback: `with Receiver() as hook: server.add_webhook(hook)`."""

    def __init__(self, address="127.0.0.1"):
        self.address, self.port = address, free_port()
        self.url = f"http://{address}:{self.port}/hook"
        self.secret = None
        self.calls = []
        self._server = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self):
        calls = self.calls

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                at, size = time.time(), int(self.headers["Content-Length"])
                if len(body := self.rfile.read(size)) == size:
                    calls.append(Call(at, {name.lower(): text for name, text in self.headers.items()}, body))
                self.send_response(204)
                self.end_headers()

            def log_message(self, *_):
                pass

        class Roomy(ThreadingHTTPServer):
            request_queue_size = 256

        self._server = Roomy((self.address, self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def of(self, type, **data):
        """The calls of a type whose data has the given values."""
        return [
            c for c in list(self.calls) if c.json["type"] == type and data.items() <= c.json["data"].items()
        ]

    def wait_for(self, type, timeout=60, **data):
        return eventually(lambda: self.of(type, **data), timeout)[0]
