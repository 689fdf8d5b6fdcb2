"""Devices that post their frames over HTTP, in order, each again until it is taken. Loopback only."""

import base64
import http.client
import queue
import threading
import time


class Posters(threading.Thread):
    def __init__(self, port):
        super().__init__(daemon=True)
        self.sent = self.acked = 0
        self._link = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
        self._frames = queue.SimpleQueue()
        self.start()

    def publish(self, credential, payload):
        self.sent += 1
        self._frames.put((base64.b64encode(f"{credential.username}:{credential.password}".encode()), payload))

    def run(self):
        while True:
            login, payload = self._frames.get()
            while not self._post(login, payload):
                time.sleep(0.5)
            self.acked += 1

    def _post(self, login, payload):
        headers = {"Authorization": b"Basic " + login, "Content-Type": "application/json"}
        try:
            self._link.request("POST", "/api/v1/devices/frames", payload, headers)
            response = self._link.getresponse()
            response.read()
        except (OSError, http.client.HTTPException):
            self._link.close()
            return False
        return response.status < 300
