"""How long a fall takes to reach a push service on loopback.

    python -m benchmarks.push_latency [--falls 20] [--phones 2000]

It times a real `oxiward serve` from publishing the deciding frame until both a nurse's and the patient's
push have arrived, and then decrypts and verifies them. The first fall comes straight after the first
subscription, while the sender may still be loading. Then it repeats that beside many idle phones.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import httpx

from benchmarks.alert_latency import out_of_step, report
from tests.support.api import secret_of
from tests.support.push import Browser, PushService
from tests.support.server import Server, eventually, now_ms

TARGET_S = 2
PHONES_A_LINK = 10


def at_home(server, patient_id):
    link = server.post(f"/api/v1/patients/{patient_id}/links")
    client = httpx.Client(base_url=server.url, trust_env=False, timeout=60)
    session = client.post("/api/v1/sessions/home", json={"secret": secret_of(link["url"])})
    client.headers["X-CSRF-Token"] = session.json()["csrf_token"]
    return client


def fall_to_push(server, service):
    device = server.pair()
    deciding = device.send([97] * 5 + [92] * 15, now_ms() - 25_000)
    server.wait_for_readings(device.patient_id, 20)
    home = at_home(server, device.patient_id)
    phones = [service.subscribe(each) for each in (server.client, home)]
    out_of_step()
    service.requests.clear()
    published = time.time()
    device.send([92] * 5, deciding)
    eventually(lambda: all(service.pushes(phone) for phone in phones))
    assert [service.pushes(phone)[0].json["kind"] for phone in phones] == ["spo2_low"] * 2
    took = max(request.at for request in service.requests) / 1000 - published
    server.client.delete(f"/api/v1/push/subscriptions/{phones[0].id}")
    device.close()
    server.post(f"/api/v1/patients/{device.patient_id}/discharge")
    home.close()
    return took


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--falls", type=int, default=20)
    parser.add_argument("--phones", type=int, default=2000)
    options = parser.parse_args()
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server, PushService() as service:
        first, *later = [fall_to_push(server, service) for _ in range(1 + options.falls)]
        report("the first fall after the first subscription", [first])
        report("deciding frame to both pushes", later)
        for _ in range(options.phones // PHONES_A_LINK):
            client = at_home(server, server.enrol())
            for _ in range(PHONES_A_LINK):
                client.post(
                    "/api/v1/push/subscriptions", json=Browser(service.origin).subscription
                ).raise_for_status()
            client.close()
        beside = [fall_to_push(server, service) for _ in range(options.falls)]
        report(f"  beside {options.phones} idle phones", beside)
    if (slowest := max(first, *later, *beside)) >= TARGET_S:
        raise SystemExit(f"The slowest push took {slowest:.2f} s; the target is under {TARGET_S} s.")


if __name__ == "__main__":
    main()
