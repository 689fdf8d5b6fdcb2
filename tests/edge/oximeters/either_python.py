"""Runs packets through Streams, on CPython or, as a script, on MicroPython: a case a line, in and out."""

import binascii
import json
import sys

from oxiward_edge.oximeters.stream import Stream

FIELDS = ("at", "spo2", "pulse", "pi", "battery", "reason", "spot", "settled")


def run(characteristic, packets):
    """The state goes through its bytes before each packet, as it may on the server."""
    stream, found = Stream(characteristic), []
    for at, text in packets:
        stream = Stream(characteristic, stream.state())
        found += stream.add(at, binascii.unhexlify(text))
    return [{name: getattr(each, name) for name in FIELDS} for each in found + stream.flush()]


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(run(*json.loads(line))))
