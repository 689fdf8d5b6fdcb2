"""Readings, batches and frames, made by the firmware's own code."""

import json

from oxiward_edge.frames import encoding
from oxiward_edge.frames.framer import Framer
from oxiward_edge.signal.reading import Reading

NOON = 1_797_768_000_000


def reading(**values):
    made = Reading()
    made.clear(None)
    vars(made).update(values)
    return made


def batch(second, count=5):
    """Its pulse tells which second each reading was made in."""
    made = []
    framer = Framer(lambda data, *_: made.append(data))
    for at in range(second, second + count):
        framer.add(at * 1000, reading(spo2=970, pulse=at % 60_000), None)
    framer.flush()
    return made[0]


def decoded(frame, **options):
    return json.loads("".join(encoding.encode(frame, **options)))


def drain(spool):
    sent = []
    while frame := spool.peek():
        sent.append(decoded(frame, estimated=spool.estimated))
        spool.ack()
    return sent


def seconds_of(sent, origin=NOON):
    return [(frame["t"] - origin) // 1000 + index for frame in sent for index in range(len(frame["spo2"]))]
