"""Where the broker is, and the credentials with which Oxiward's own processes reach it."""

import secrets
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import nats
import nkeys
from nats.aio.client import Client

from oxiward_core.base.settings import Settings
from oxiward_core.errors import Invalid

ACCOUNT = "OXIWARD"
USER = "oxiward"
SYSTEM_USER = "oxiward-system"  # may list connections and close them, with the same password
CALLOUT = "$SYS.REQ.USER.AUTH"
FRAME_STREAM = "$MQTT_msgs"
CONNECT_TIMEOUT_S = 2
PATIENCE_S = 15  # when thousands of devices connect at once, the broker is seconds behind with everything

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "nats": 4222, "tls": 4222}


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool = False

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class BrokerAccess:
    mqtt: tuple[Address, ...]
    nats: tuple[Address, ...]
    password: str = field(repr=False)
    seed: str = field(repr=False)
    """Signs the answers that admit devices."""
    ca: Path | None = None
    own: bool = False
    """It is this supervisor's child, on this machine."""

    def tls(self) -> ssl.SSLContext:
        if not self.own:
            return ssl.create_default_context(cafile=self.ca)
        # The certificate names the public host, and this connection never leaves the machine.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        return context

    async def connect(self, user: str = USER) -> Client:
        """A connection in NATS's own protocol to any node that answers. Once lost, it stays closed."""
        is_only_node = len(self.nats) == 1  # with no other to go to, giving up early gains nothing
        failure: Exception | None = None
        for address in secrets.SystemRandom().sample(self.nats, len(self.nats)):
            options: dict[str, Any] = {"tls": self.tls()} if address.tls else {}
            try:
                return await nats.connect(
                    f"{'tls' if address.tls else 'nats'}://{address}",
                    user=user,
                    password=self.password,
                    allow_reconnect=False,
                    # Even so, it would try a dead node for two minutes.
                    max_reconnect_attempts=1,
                    reconnect_time_wait=0,
                    connect_timeout=PATIENCE_S if is_only_node else CONNECT_TIMEOUT_S,
                    ping_interval=PATIENCE_S if is_only_node else 3,
                    error_cb=_reported_by_the_caller,
                    **options,
                )
            except (OSError, nats.errors.Error) as error:
                failure = error
        raise ConnectionError(str(failure) or "the broker did not answer")


async def _reported_by_the_caller(_error: Exception) -> None:
    """Otherwise nats-py logs a traceback at each try."""


def new_seed() -> str:
    return str(nkeys.encode_seed(secrets.token_bytes(32), nkeys.PREFIX_BYTE_ACCOUNT).decode())


def issuer_of(seed: str) -> str:
    """The public key by which the broker knows the seed's signature."""
    return str(nkeys.from_seed(seed.encode()).public_key.decode())


def outside_broker(settings: Settings) -> BrokerAccess:
    found: dict[str, list[Address]] = {"mqtt": [], "nats": []}
    for url in filter(None, map(str.strip, (settings.broker_url or "").split(","))):
        try:
            parts = urlsplit(url)
            port = parts.port or _DEFAULT_PORTS.get(parts.scheme, 0)
        except ValueError:
            raise Invalid("OXIWARD_BROKER_URL holds an address with a bad host or port.") from None
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname:
            raise Invalid("Each address in OXIWARD_BROKER_URL begins mqtt://, mqtts://, nats:// or tls://.")
        address = Address(parts.hostname, port, parts.scheme in ("mqtts", "tls"))
        found["mqtt" if parts.scheme.startswith("mqtt") else "nats"].append(address)

    if not all(found.values()):
        raise Invalid(
            "OXIWARD_BROKER_URL must name the broker's MQTT and NATS listeners, "
            "such as mqtt://broker:1883,nats://broker:4222."
        )
    if not settings.broker_password or not settings.broker_seed:
        raise Invalid("Set OXIWARD_BROKER_PASSWORD and OXIWARD_BROKER_SEED: `oxiward secrets` makes them.")
    try:
        is_account = issuer_of(settings.broker_seed).startswith("A")
    except (nkeys.NkeysError, ValueError):
        is_account = False
    if not is_account:
        raise Invalid("OXIWARD_BROKER_SEED is not an account's seed: `oxiward secrets` makes one.")
    if settings.broker_ca and not settings.broker_ca.is_file():
        raise Invalid(f"OXIWARD_BROKER_CA names {settings.broker_ca}, which is not a file.")
    return BrokerAccess(
        tuple(found["mqtt"]),
        tuple(found["nats"]),
        settings.broker_password,
        settings.broker_seed,
        settings.broker_ca,
    )
