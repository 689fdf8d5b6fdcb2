"""A real broker that records what it is sent, and a stand-in for the server's check-in."""

import json
import socket
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import paho.mqtt.client as paho

from tests.support.server import eventually, free_port


class Broker:
    """`frames` is every publish as it came, repeats included, which the ward's own store would hide."""

    def __init__(self, folder):
        self._folder = folder
        self._process = self._client = None
        self.port = free_port()
        self.frames = []
        self.access = {"host": "127.0.0.1", "port": self.port, "tls": False, "client_id": "device"}
        self.access |= {"username": "device", "password": "secret", "topic": "frames/device"}

    def start(self, listen=True):
        config = self._folder / "nats.conf"
        config.write_text(
            f'server_name: test\nlisten: "127.0.0.1:-1"\njetstream {{ store_dir: "{self._folder}" }}\n'
            f'mqtt {{ listen: "127.0.0.1:{self.port}" }}\n'
            "authorization { user: device, password: secret }\n"
        )
        program = Path(sys.executable).with_name("nats-server")
        self._process = subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL)
        eventually(self._listening)
        if listen:
            self.listen()
        return self

    def listen(self):
        subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, "listener")
        client.username_pw_set("device", "secret")
        client.on_connect = lambda *_: client.subscribe("frames/+")
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.frames.append(json.loads(message.payload))
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        assert subscribed.wait(30)

    def stop(self):
        if self._client:
            self._client.disconnect()
            self._client.loop_stop()
        if self._process:
            self._process.kill()
            self._process.wait()
        self._process = self._client = None

    def readings(self):
        """Each reading as a dictionary of its fields, with its own `t`."""
        return [
            {name: values[index] for name, values in frame.items() if isinstance(values, list)}
            | {"t": frame["t"] + 1000 * index}
            for frame in list(self.frames)
            if "t" in frame
            for index in range(len(frame["spo2"]))
        ]

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class CheckIns(ThreadingHTTPServer):
    """Tells whatever time the test says, which a board whose hours pass in seconds needs."""

    def __init__(self, now_ms):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.status, self.reports, self._context = 200, [], None
        self.reply = {"server_time_ms": now_ms, "limits": None, "calibration": None, "stream_wave": False}
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def use_tls(self, certificate):
        """`certificate` is from trustme."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        certificate.configure_cert(context)
        self._context = context

    def finish_request(self, request, client_address):
        if self._context:
            with self._context.wrap_socket(request, server_side=True) as secured:
                return super().finish_request(secured, client_address)
        return super().finish_request(request, client_address)

    def handle_error(self, request, client_address):
        """A board's power may be cut in mid-request."""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.reports.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        body = json.dumps(self.server.reply).encode()
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
