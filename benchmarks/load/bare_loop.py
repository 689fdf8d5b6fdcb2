"""The least that stores frames: paho, a range check, and batched inserts into SQLite. No rules, no state.

python benchmarks/load/bare_loop.py PORT DATABASE
"""

import json
import sqlite3
import sys
import time

import paho.mqtt.client as mqtt

BATCH = 500
LINGER_S = 0.05


def main(port, path):
    database = sqlite3.connect(path)
    database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL")
    waiting = []
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "bare-loop", clean_session=False, manual_ack=True)
    client.on_connect = lambda *_: client.subscribe("oxiward/v1/+/+", qos=1)
    client.on_subscribe = lambda *_: print("subscribed", flush=True)
    client.on_message = lambda _client, _data, message: waiting.append(message)
    client.connect("127.0.0.1", port)
    while True:
        until = time.monotonic() + LINGER_S
        while len(waiting) < BATCH and time.monotonic() < until:
            if client.loop(LINGER_S):
                raise SystemExit("The broker has gone.")
        with database:
            database.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?)", rows(waiting))
        for message in waiting:
            client.ack(message.mid, 1)
        waiting.clear()


def rows(messages):
    for message in messages:
        frame, device = json.loads(message.payload), message.topic.rpartition("/")[2]
        for i, (spo2, pulse) in enumerate(zip(frame["spo2"], frame["pulse"], strict=True)):
            yield (
                device,
                frame["t"] + i * frame["dt"],
                spo2 if spo2 and 40 <= spo2 <= 100 else None,
                pulse if pulse and 40 <= pulse <= 240 else None,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
