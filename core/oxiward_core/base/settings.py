"""How this installation is run. Each field is also an environment variable, OXIWARD_<NAME>."""

from pathlib import Path
from typing import Literal
from urllib.parse import unquote, urlsplit

from pydantic import Field, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from oxiward_core.base.keyring import MIN_KEY_LENGTH, Keyring, key_file_in, keys_in

LOOPBACK = ("127.0.0.1", "::1", "localhost")


def sqlite_url(path: Path) -> str:
    # In a URL, "?" would end the path and "%" would begin an escape.
    return "sqlite:///" + str(path).replace("%", "%25").replace("?", "%3F")


def is_private_line(url: str) -> bool:
    """Whether nobody on the network can read or change what is sent there."""
    parts = urlsplit(url)
    is_local = parts.scheme == "http" and parts.hostname in ("localhost", "127.0.0.1", "::1")
    return is_local or (parts.scheme == "https" and bool(parts.hostname))


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="OXIWARD_", env_ignore_empty=True, hide_input_in_errors=True)

    data_dir: Path = Path("oxiward-data")
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    mqtt_port: int = Field(1883, ge=0, le=65535)
    public_url: str | None = None
    """The address in links and notifications, when it is not this host and port."""
    mqtt_public_host: str | None = None
    """The broker's name as devices reach it. By default, the API's."""
    mqtt_public_port: int | None = Field(None, ge=1, le=65535)
    mqtt_public_tls: bool | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    trusted_proxies: str = ""
    """Addresses or CIDR ranges, comma-separated, whose X-Forwarded-* headers are believed."""
    database_url: str | None = Field(None, repr=False)
    secret_key: str = Field("", repr=False)
    """Keys for stored secrets, comma-separated. The first encrypts. One machine has a file instead."""
    webhook_allow: str = ""
    """Hosts or CIDR ranges, comma-separated, that may be notified though they are not public."""
    heartbeat_url: str | None = Field(None, repr=False)

    oidc_issuer: str = ""
    oidc_client_id: str = ""
    oidc_client_secret: str | None = Field(None, repr=False)
    oidc_name: str = Field("your hospital account", max_length=60)
    oidc_scopes: str = Field("openid profile email", pattern=r"(^| )openid( |$)")
    oidc_groups_claim: str = "groups"
    oidc_ca: Path | None = None

    backup_dir: Path | None = None
    """Where scheduled backups go. Without it there are none."""
    backup_every_hours: float = Field(24, ge=0.01, le=24 * 31)
    backup_keep: int = Field(7, ge=1, le=1000)
    backup_passphrase: str | None = Field(None, repr=False, min_length=16)

    nats_server: Path | None = None
    broker_sync: str = Field("1s", pattern=r"^(always|[1-9][0-9]{0,3}(ms|s|m))$")
    broker_url: str | None = None
    """An outside NATS: the mqtt:// or mqtts:// and the nats:// or tls:// address of each node."""
    broker_password: str | None = Field(None, repr=False)
    broker_seed: str | None = Field(None, repr=False)
    broker_ca: Path | None = None

    metrics_token: str | None = Field(None, repr=False, min_length=16)
    disk_warning_mb: int = Field(1024, ge=0)
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("public_url")
    @classmethod
    def _is_an_origin(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url)
            extras = parts.path.strip("/") or parts.query or parts.fragment or parts.username
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or extras:
                raise ValueError("give a scheme and a host with no path, such as https://ward.example.org")
        return url

    @field_validator("oidc_issuer")
    @classmethod
    def _is_https(cls, issuer: str) -> str:
        if issuer and not is_private_line(issuer):
            raise ValueError("give the provider's https address, such as https://id.example.org/realms/staff")
        return issuer

    @field_validator("oidc_client_id")
    @classmethod
    def _goes_with_the_issuer(cls, client_id: str, others: ValidationInfo) -> str:
        if others.data.get("oidc_issuer") and not client_id:
            raise ValueError("is needed with OXIWARD_OIDC_ISSUER")
        return client_id

    @field_validator("secret_key")
    @classmethod
    def _are_keys(cls, keys: str) -> str:
        if keys_in(keys) != keys.replace(",", " ").split():
            raise ValueError(f"a key has {MIN_KEY_LENGTH} or more ASCII characters: see `oxiward key new`")
        return keys

    @property
    def url(self) -> str:
        if self.public_url:
            return self.public_url.rstrip("/")
        host = "localhost" if self.host in ("0.0.0.0", "::") else self.host
        host = f"[{host}]" if ":" in host else host
        return f"{'https' if self.tls_cert else 'http'}://{host}:{self.port}"

    @property
    def local_host(self) -> str:
        """Where this machine reaches what listens on `host`."""
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)

    @property
    def database_file(self) -> Path:
        return self.data_dir / "oxiward.db"

    @property
    def database(self) -> str:
        return self.database_url or sqlite_url(self.database_file)

    def keyring(self) -> Keyring:
        scheme, _, path = self.database.partition(":///")
        folder = Path(unquote(path.partition("?")[0])).parent if scheme == "sqlite" else self.data_dir
        return Keyring(keys_in(self.secret_key), key_file_in(folder), one_machine=scheme == "sqlite")

    @property
    def is_behind_proxy(self) -> bool:
        return self.url.startswith("https://") and not self.tls_cert

    def broker_address(self, reached_as: str) -> tuple[str, int, bool]:
        """The host, port and use of TLS that a device is told."""
        tls = self.tls_cert is not None if self.mqtt_public_tls is None else self.mqtt_public_tls
        if self.is_behind_proxy or (self.public_url and not self.tls_cert and reached_as in LOOPBACK):
            reached_as = urlsplit(self.url).hostname or reached_as  # a plain proxy passes on no name
        return self.mqtt_public_host or reached_as, self.mqtt_public_port or self.mqtt_port, tls
