"""A node that reads a Bluetooth oximeter, on a board or a computer; and what it asks of a radio."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, Protocol

    class Peer(Protocol):
        """A connected device. UUIDs are in full, in lower case. All but `close` may raise OSError."""

        def connected(self) -> bool: ...
        async def characteristics(self, service: str) -> "list[str]": ...
        async def subscribe(self, uuid: str, on_packet: "Callable[[bytes], None]") -> None: ...
        async def write(self, uuid: str, data: bytes) -> None: ...
        async def close(self) -> None: ...

    class Radio(Protocol):
        async def scan(self) -> "list[Sighting]":
            """The oximeters in range."""

        async def connect(self, address: str) -> Peer:
            """To that address and no other. OSError if it does not answer within some seconds."""


class NoBluetooth(OSError):
    """The reader's own radio is absent, off or broken."""


class Sighting:
    """An oximeter that was heard advertising. `kind` is its name in the table; `strength` is in dBm."""

    def __init__(self, address: str, name: str, kind: str, strength: int) -> None:
        # Anyone in range chooses the name, and it goes to a terminal, a page and the ward.
        self.name = "".join([each for each in name[:32] if " " <= each <= "~"]).strip()
        self.address, self.kind, self.strength = address, kind, strength
