"""A device that posts over HTTPS, to a ward in this process or to a real server."""

from tests.support import oximeters
from tests.support.ward import ok


class Poster:
    def __init__(self, client, access, characteristic=oximeters.CONTINUOUS):
        self.client, self.characteristic = client, characteristic
        self.auth = access["username"], access["password"]

    def post(self, route, **options):
        return self.client.post(f"/api/v1/devices/{route}", **{"auth": self.auth} | options)

    def frame(self, **fields):
        return ok(self.post("frames", json={"v": 1, **fields}))

    def offer(self, timed, **more):
        """`timed` has a time and bytes for each packet."""
        packets = [{"t": t, "hex": data.hex()} for t, data in timed]
        return self.post("packets", json={"characteristic": self.characteristic, "packets": packets, **more})

    def packets(self, timed, **more):
        return ok(self.offer(timed, **more))


class Phone(Poster):
    """Reads an oximeter for a `Ward`, on its clock."""

    def __init__(self, ward, protocol="standard"):
        self.ward, self.protocol = ward, oximeters.PROTOCOLS[protocol]
        super().__init__(ward.api.stranger(), ward.device["mqtt"], self.protocol.characteristic)

    def measure(self, values, off_by=0):
        """The packets of an SpO2 a second from now on. None is no finger."""
        timed = []
        for spo2 in values:
            self.ward.clock.advance(1)
            timed.append((self.ward.clock() + off_by, self.protocol.packet(spo2, spo2 and 72)))
        return timed

    def stream(self, values, at_once=1, off_by=0, **more):
        for first in range(0, len(values), at_once):
            receipt = self.packets(self.measure(values[first : first + at_once], off_by), **more)
        self.ward.tick()
        return receipt
