"""Which addresses may be notified: public ones, and those that the operator lists."""

import re
import socket
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

Address = IPv4Address | IPv6Address

_GLOBAL_UNICAST = IPv6Network("2000::/3")
_NAT64 = IPv6Network("64:ff9b::/96")
# Python's own list of these differs from one release to the next.
_SPECIAL = [ip_network(each) for each in ("192.0.0.0/24", "192.88.99.0/24", "2002::/16", "3fff::/20")]
_LOOPBACK = (IPv4Address("127.0.0.1"), IPv6Address("::1"))
_HOST_NAME = re.compile(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*")


def is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address):
        if address in _NAT64:
            return is_public(IPv4Address(address.packed[-4:]))
        if address not in _GLOBAL_UNICAST:
            return False
    return address.is_global and not address.is_multicast and not any(address in each for each in _SPECIAL)


def literal(host: str) -> Address | None:
    """The address that `host` spells, in any form that a resolver takes for one (127.1, 0x7f000001)."""
    host = _plain(host).partition("%")[0]
    with suppress(ValueError):
        address = ip_address(host)
        return (address.ipv4_mapped if isinstance(address, IPv6Address) else None) or address
    with suppress(OSError, ValueError):
        return IPv4Address(socket.inet_aton(host))
    return None


def _plain(host: str) -> str:
    return host.strip("[]").rstrip(".").lower()


class Policy:
    def __init__(self, allow: str = "") -> None:
        self.networks: list[IPv4Network | IPv6Network] = []
        self.names: set[str] = set()
        self.unreadable: list[str] = []
        for entry in filter(None, (_plain(each.strip()) for each in allow.split(","))):
            try:
                self.networks.append(ip_network(entry, strict=False))
            except ValueError:
                if _HOST_NAME.fullmatch(entry):
                    self.names.add(entry)
                else:
                    self.unreadable.append(entry)

    def permits(self, address: Address, looked_up_as: str = "") -> bool:
        return (
            is_public(address)
            or _plain(looked_up_as) in self.names
            or any(address in network for network in self.networks)
        )

    def plainly_refuses(self, host: str) -> bool:
        """Whether the host is seen to be out of bounds without looking it up."""
        if address := literal(host):
            return not self.permits(address, host)
        if _plain(host).rpartition(".")[2] == "localhost":
            return not any(self.permits(address, host) for address in _LOOPBACK)
        return False

    def refusal(self, host: str) -> str:
        cause = f"{host} is not a public address, and OXIWARD_WEBHOOK_ALLOW does not list it."
        if self.unreadable:
            cause += f" Its entry {self.unreadable[0]!r} is neither a host nor a CIDR range."
        return cause
