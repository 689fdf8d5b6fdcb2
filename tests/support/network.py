"""Machines for a test: all on loopback, or each in a network namespace that can be cut off.

The namespaces have no names and no way out, and end with the processes in them.
"""

import ctypes
import os
import subprocess
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

from tests.support.needs import program

_NEW_NET = 0x40000000
_NOBODY = "02:00:00:00:00:ff"
_libc = ctypes.CDLL(None, use_errno=True)


class Loopback:
    """A network, and every host on it."""

    address = "127.0.0.1"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def host(self):
        return self

    def entered(self):
        return nullcontext()


def may_make_namespaces():
    return (
        os.geteuid() == 0
        and subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0
    )


def _ip(*commands):
    subprocess.run(
        [program("ip", "iproute2"), "-batch", "-"], input="\n".join(commands), text=True, check=True
    )


def _checked(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextmanager
def _moved(move):
    """Moves this thread, and so the threads and programs that it starts meanwhile."""
    with Path("/proc/thread-self/ns/net").open() as before:
        _checked(move())
        try:
            yield
        finally:
            _checked(_libc.setns(before.fileno(), _NEW_NET))


def _new_namespace():
    return _moved(lambda: _libc.unshare(_NEW_NET))


class Namespaces:
    """Inside the `with`, the test itself is on a router, from which a wire runs to each host."""

    address = "10.0.0.1"

    def __enter__(self):
        self._held, self._count = ExitStack(), 0
        self._held.enter_context(_new_namespace())
        _ip("link set lo up", f"address add {self.address}/32 dev lo")
        Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
        return self

    def __exit__(self, *_):
        self._held.close()

    def host(self):
        self._count += 1
        with _new_namespace():
            namespace = self._held.enter_context(Path("/proc/thread-self/ns/net").open())  # noqa: SIM115
        return Host(self._count, namespace)


class Host:
    def __init__(self, number, namespace):
        self._namespace, self._wire = namespace, f"wire{number}"
        self.address, self._router = f"10.0.{number}.2", f"10.0.{number}.1"
        there = f"/proc/{os.getpid()}/fd/{namespace.fileno()}"
        _ip(
            f"link add name {self._wire} type veth peer name eth0 netns {there}",
            f"address add {self._router}/24 dev {self._wire}",
            f"link set {self._wire} up",
        )
        with self.entered():
            _ip(
                "link set lo up",
                f"address add {self.address}/24 dev eth0",
                "link set eth0 up",
                f"route add default via {self._router}",
            )

    def entered(self):
        return _moved(lambda: _libc.setns(self._namespace.fileno(), _NEW_NET))

    @contextmanager
    def cut_off(self):
        """Packets both ways go to a hardware address that nobody has. No connection is closed or refused."""
        self._neighbours(f"replace {{}} lladdr {_NOBODY} nud permanent")
        try:
            yield
        finally:
            self._neighbours("delete {}")

    @contextmanager
    def cut_off_from_other_hosts(self):
        """Devices, which are on the router, still reach it."""
        forwarding = Path(f"/proc/sys/net/ipv4/conf/{self._wire}/forwarding")
        forwarding.write_text("0")
        try:
            yield
        finally:
            forwarding.write_text("1")

    def _neighbours(self, change):
        _ip(f"neighbour {change.format(self.address)} dev {self._wire}")
        with self.entered():
            _ip(f"neighbour {change.format(self._router)} dev eth0")
