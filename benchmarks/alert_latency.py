"""How long an alert takes to get out, on loopback.

    python -m benchmarks.alert_latency [--alerts 40] [--backlog 3000] [--postgres]

It times a real `oxiward serve` from publishing the deciding frame to the webhook's arrival, alone and
beside an endpoint that hangs. Then it times the notifier by itself, and reads its CPU use.
"""

import argparse
import multiprocessing
import os
import random
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil
from standardwebhooks import Webhook

from oxiward_core.database import Database
from oxiward_core.times import system_clock
from oxiward_ingest.notifier import loop
from tests.support import receivers
from tests.support.databases import Postgres, Sqlite
from tests.support.outbox import Outbox
from tests.support.server import Receiver, Server, eventually, now_ms

TARGET_S = 1
IDLE_S = 5


def report(what, seconds):
    ms = sorted(1000 * each for each in seconds)
    print(f"{what:<46} median {statistics.median(ms):6.1f} ms   slowest {ms[-1]:6.1f} ms")


def out_of_step():
    """So that no trial keeps time with a loop that polls."""
    time.sleep(random.uniform(0.05, 0.25))


def frame_to_webhook(server, hook):
    device, start = server.pair(), now_ms() - 25_000
    deciding = device.send([97] * 5 + [92] * 15, start)
    server.wait_for_readings(device.patient_id, 20)
    assert not server.alerts(device.patient_id)
    out_of_step()
    published = time.time()
    device.send([92] * 5, deciding)
    call = hook.wait_for("alert.opened", patient_id=device.patient_id, kind="spo2_low")
    Webhook(hook.secret).verify(call.body, call.headers)
    device.close()
    return call.at - published


def whole_path(folder, database_url, count):
    with Server(folder, database_url=database_url) as server, Receiver() as hook:
        server.add_webhook(hook)
        alone = [frame_to_webhook(server, hook) for _ in range(count)]
        report("deciding frame to webhook", alone)
        with receivers.Receiver() as hanging:
            hanging.answer = hanging.hang
            server.post("/api/v1/webhooks", url=hanging.url)
            beside = [frame_to_webhook(server, hook) for _ in range(count)]
        report("  beside an endpoint that hangs", beside)
    return max(alone + beside)


def notify(settings, database_url, stop):
    loop.run(settings, Database(database_url), stop)


def commit_to_webhook(box, hook):
    out_of_step()
    alert = box.open()
    committed = time.time()
    return hook.wait_for("alert.opened", id=alert.id).at - committed


def bare_post(client, hook):
    began = time.time()
    client.post(hook.url, json={})
    return time.time() - began


def notifier_alone(database_url, count, backlog):
    box = Outbox(Database(database_url), system_clock)
    spawn = multiprocessing.get_context("spawn")
    stop = spawn.Event()
    child = spawn.Process(target=notify, args=[box.settings, database_url, stop], daemon=True)
    child.start()

    def cpu():
        return sum(psutil.Process(child.pid).cpu_times()[:2])

    with Receiver() as hook, httpx.Client(trust_env=False) as client:
        box.endpoint(hook.url)
        commit_to_webhook(box, hook)
        report("commit to webhook", [commit_to_webhook(box, hook) for _ in range(count)])
        report("a bare POST to the same receiver", [bare_post(client, hook) for _ in range(count)])

        before = cpu()
        time.sleep(IDLE_S)
        print(f"idle notifier: {(cpu() - before) / IDLE_S:.1%} of a core")

        hook.calls.clear()
        box.open(backlog)
        before, began = cpu(), time.time()
        eventually(lambda: len(hook.calls) >= backlog, 300)
        rate, each = backlog / (hook.calls[-1].at - began), (cpu() - before) / backlog
        print(f"backlog of {backlog}: {rate:.0f} deliveries a second, {1000 * each:.2f} ms of CPU each")
    stop.set()
    child.join()
    box.database.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--alerts", type=int, default=40)
    parser.add_argument("--backlog", type=int, default=3000)
    parser.add_argument("--postgres", action="store_true", help="a server of its own, with fsync off")
    options = parser.parse_args()
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if options.postgres:
            databases = Postgres(Path(tempfile.mkdtemp(prefix="oxiward-pg-")))
            stack.callback(databases.close)
        else:
            databases = Sqlite(folder)
        notifier_alone(databases.new_url(), options.alerts, options.backlog)
        slowest = whole_path(folder, databases.new_url(), options.alerts)
    if slowest >= TARGET_S:
        raise SystemExit(f"The slowest alert took {slowest:.2f} s; the target is under {TARGET_S} s.")


if __name__ == "__main__":
    main()
