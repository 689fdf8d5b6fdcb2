"""Loopback servers that stand at the far end of a notification."""

import email
import email.policy
import json
import socketserver
import ssl
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler

from standardwebhooks import Webhook


@dataclass
class Received:
    method: str
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    def verified(self, secret):
        return Webhook(secret).verify(self.body, self.headers)


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 256

    def __init__(self, handler):
        super().__init__(("127.0.0.1", 0), handler)
        self.port = self.server_address[1]
        self.connections = 0
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def verify_request(self, request, client_address):
        self.connections += 1
        return True

    def handle_error(self, request, client_address):
        """Senders that hang up are part of the tests."""

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class Receiver(_Server):
    """`answer(request)` gives a status, a status and headers, or raw bytes piece by piece."""

    def __init__(self, answer=lambda request: 200, certificate=None):
        self.answer, self.requests, self.tls = answer, [], None
        if certificate:
            self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            certificate.configure_cert(self.tls)
        super().__init__(_Http)
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}/hook"

    def finish_request(self, request, client_address):
        with self.tls.wrap_socket(request, server_side=True) if self.tls else request as connection:
            super().finish_request(connection, client_address)

    def types(self):
        return [request.json["type"] for request in self.requests]

    def hang(self, request):
        self.closing.wait()
        return 200


class _Http(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Received(self.command, self.path, headers, body)
        self.server.requests.append(request)
        answer = self.server.answer(request)
        if isinstance(answer, int | tuple):
            status, extra = answer if isinstance(answer, tuple) else (answer, {})
            self.send_response(status)
            for name, value in {"Content-Length": "2", **extra}.items():
                self.send_header(name, value)
            self.end_headers()
            answer = [b"ok"]
        with suppress(OSError):
            for piece in answer:
                self.wfile.write(piece)

    def do_GET(self):
        self.do_POST()

    def log_message(self, *_):
        pass


class MailServer(_Server):
    def __init__(self):
        self.messages, self.refusing = [], False
        super().__init__(_Smtp)
        self.url = f"mailto://127.0.0.1:{self.port}?from=oxiward@ward.test&to=nurse@ward.test"


class _Smtp(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            verb = line[:4].upper()
            if verb == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.messages.append(email.message_from_bytes(text, policy=email.policy.default))
            refused = verb == b"RCPT" and self.server.refusing
            self.wfile.write(
                b"550 unknown\r\n" if refused else b"221 bye\r\n" if verb == b"QUIT" else b"250 ok\r\n"
            )
