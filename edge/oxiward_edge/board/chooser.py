"""A bridge's part of the set-up page: which of the oximeters in range is the patient's."""

from ..bridge import NoBluetooth, Sighting
from ..bridge.node import BluetoothNode
from ..runtime import sleep_ms
from .markup import escape

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

_REACH_S = 30
_CLOSE_DBM = -65


class Chooser:
    def __init__(self, node: BluetoothNode) -> None:
        self._node = node
        self._seen: list[Sighting] = []
        self._chosen: Sighting | None = None

    async def scan(self) -> "str | None":
        """None, or what went wrong in a patient's words."""
        problem = None
        try:
            self._seen = await self._node.radio.scan()
        except NoBluetooth:
            problem = "Bluetooth does not start. Switch this device off and on, or tell your care team."
        except (OSError, MemoryError):
            problem = "The search for oximeters failed. Look again."
        # One that is connected does not advertise. It is never offered ready-chosen to a new patient.
        if (bound := self._node.oximeter) and not self._find(bound["address"]):
            self._seen.append(Sighting(bound["address"], bound["name"], bound["kind"], 0))
        return problem

    def choose(self, address: bytes) -> bool:
        self._chosen = self._find(address.decode())
        if self._chosen and not self._node.uplink:
            self._node.bind(self._chosen)  # the alarm needs no network
        return self._chosen is not None

    async def connect(self) -> "str | None":
        """Call it straight after pairing, so that no reading goes to the wrong pairing."""
        node, chosen = self._node, self._chosen
        if chosen and (not node.oximeter or node.oximeter["address"] != chosen.address):
            node.bind(chosen)
        for _ in range(2 * _REACH_S):
            if node.link.up:
                return None
            await sleep_ms(500)
        return (
            "All is saved, but the oximeter does not answer. Switch it on with a finger in it, bring it "
            "near, and close its maker's app. Then press Connect again."
        )

    def fields(self) -> "Iterator[str]":
        bound = self._node.oximeter if self._node.uplink else None
        ticked = self._chosen.address if self._chosen else bound and bound["address"]
        yield "<fieldset><legend>Your oximeter</legend>"
        for each in self._seen:
            nearness = (
                "used until now" if not each.strength else "near" if each.strength > _CLOSE_DBM else "far"
            )
            yield '<label><input type="radio" name="oximeter" value="%s" required' % each.address
            yield " checked> " if each.address == ticked else "> "
            yield "%s <small>(#%s, %s)</small></label>" % (
                _title(each),
                each.address[-5:].replace(":", "").upper(),
                nearness,
            )
        if not self._seen:
            yield "<p>None was found. Put a finger in yours, close its maker's app, and look again."
        else:
            yield "<p>A neighbour's may be listed. If you are unsure, switch yours off and look again: "
            yield "yours is the one that goes."
        yield '<button form="more" name="again" value="oximeters">Look for oximeters again</button>'
        yield "</fieldset>"

    def outcome(self) -> "Iterator[str]":
        reading = self._node.latest
        yield "<p><b>All set.</b> This device reads only %s." % (self._chosen and _title(self._chosen))
        if reading.spo2 and reading.pulse:
            yield "<p>It shows oxygen %d%% and pulse %d." % (reading.spo2 // 10, (reading.pulse + 5) // 10)
            yield " If yours shows something else, hold the button for 5 seconds and choose again."

    def _find(self, address: str) -> "Sighting | None":
        for each in self._seen:
            if each.address == address:
                return each
        return None


def _title(seen: Sighting) -> str:
    return escape(seen.name or seen.kind)
