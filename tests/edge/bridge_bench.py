"""Puts oximeters in range of a board on the bench."""

from tests.edge import bench
from tests.support.oximeters import PROTOCOLS

ADDRESS, NEIGHBOURS = "a4:c1:38:00:00:01", "a4:c1:38:00:00:02"
WRITE_NO_RESPONSE, WRITE, NOTIFY, INDICATE = 4, 8, 16, 32


def oximeter(protocol, script, called="mine", address=ADDRESS, writes=WRITE_NO_RESPONSE, **more):
    """A line for the board's prelude."""
    kind = PROTOCOLS[protocol]
    characteristics = {kind.characteristic: NOTIFY}
    if kind.commands_to:
        characteristics[kind.commands_to] = characteristics.get(kind.commands_to, 0) | writes
    fields = {"address": address, "characteristics": list(characteristics.items()), "script": script}
    for name in ("name", "service", "advertises_service", "manufacturer", "starts_on", "answers"):
        fields[name] = getattr(kind, name)
    return f"import aioble; {called} = aioble.Oximeter(**{fields | more!r})\n"


def already_set_up(access):
    """A line for the prelude: Wi-Fi, a pairing, and the oximeter at ADDRESS."""
    chosen = {"address": f"0/{ADDRESS}", "name": "Mine", "kind": "A guess", "pairing": access["client_id"]}
    return bench.already_set_up(access, oximeter=chosen)
