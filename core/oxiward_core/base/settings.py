"""How this installation is run. Each field is also an environment variable, OXIWARD_<NAME>.

The descriptions, in this order, are the manual's page of settings.
"""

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
    is_local = parts.scheme == "http" and parts.hostname in LOOPBACK
    return is_local or (parts.scheme == "https" and bool(parts.hostname))


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="OXIWARD_", env_ignore_empty=True, hide_input_in_errors=True)

    data_dir: Path = Field(
        Path("oxiward-data"),
        description="The folder that holds the database, the broker's files and the secret key.",
    )
    host: str = Field(
        "127.0.0.1",
        description="The address on which the pages and the broker listen. `0.0.0.0` means every address.",
    )
    port: int = Field(
        8000, ge=0, le=65535, description="The port of the pages and the API. 0 picks a free one."
    )
    mqtt_port: int = Field(
        1883,
        ge=0,
        le=65535,
        description="The broker's port. 0 picks a free one, which devices will not find after a restart.",
    )
    public_url: str | None = Field(
        None,
        description="The address at which people reach the ward, such as `https://ward.example.org`. It is "
        "used in links and notifications. Without it, the host and port are used.",
    )
    tls_cert: Path | None = Field(
        None, description="A PEM certificate chain, which serves both HTTPS and MQTT."
    )
    tls_key: Path | None = Field(None, description="The certificate's private key, unencrypted.")

    trusted_proxies: str = Field(
        "",
        description="The addresses or CIDR ranges of your proxies, separated by commas. Only their "
        "`X-Forwarded-*` headers are believed.",
    )
    mqtt_public_host: str | None = Field(
        None,
        description="The broker's name, as a device is told it at pairing. Without it, a device is told the "
        "public URL's host behind a proxy, and otherwise the name by which it reached the API.",
    )
    mqtt_public_port: int | None = Field(
        None, ge=1, le=65535, description="The port that devices are told, if it is not the broker's own."
    )
    mqtt_public_tls: bool | None = Field(
        None,
        description="Whether devices are told to use TLS. Without it, they are if Oxiward has a certificate.",
    )

    database_url: str | None = Field(
        None,
        repr=False,
        description="A PostgreSQL database, as `postgresql://user:password@host/name` with any of libpq's "
        "options. Without it, SQLite is used, in the data folder.",
    )
    secret_key: str = Field(
        "",
        repr=False,
        description="The keys that encrypt stored secrets, newest first and separated by commas. One "
        "machine needs none, since it keeps its key in the data folder.",
    )

    backup_dir: Path | None = Field(
        None, description="The folder for scheduled backups. Without it, none are made."
    )
    backup_every_hours: float = Field(
        24, ge=0.01, le=24 * 31, description="The hours between scheduled backups."
    )
    backup_keep: int = Field(7, ge=1, le=1000, description="How many scheduled backups are kept.")
    backup_passphrase: str | None = Field(
        None, repr=False, min_length=16, description="Encrypts new backups, and opens encrypted ones."
    )

    webhook_allow: str = Field(
        "",
        description="Hosts or CIDR ranges on a private network to which notifications may be sent, "
        "separated by commas and without ports.",
    )
    heartbeat_url: str | None = Field(
        None,
        repr=False,
        description="An outside monitor, which is called once a minute while nothing is wrong.",
    )
    metrics_token: str | None = Field(
        None, repr=False, min_length=16, description="A bearer token that opens `/metrics` and nothing else."
    )
    disk_warning_mb: int = Field(
        1024, ge=0, description="The pages warn when the data folder's disk has fewer megabytes free."
    )
    log_format: Literal["text", "json"] = Field("text", description="How log lines are written.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="The least that is logged."
    )

    oidc_issuer: str = Field(
        "", description="The OpenID Connect provider's https address. Setting it turns single sign-on on."
    )
    oidc_client_id: str = Field("", description="Oxiward's client id at the provider.")
    oidc_client_secret: str | None = Field(
        None, repr=False, description="Its client secret. A public client has none."
    )
    oidc_name: str = Field(
        "your hospital account", max_length=60, description="The words after “Sign in with” on the button."
    )
    oidc_scopes: str = Field(
        "openid profile email",
        pattern=r"(^| )openid( |$)",
        description="The scopes to ask for. Add `groups` if the provider needs it.",
    )
    oidc_groups_claim: str = Field(
        "groups",
        description="The claim that lists a person's groups. It can be a path, such as `realm_access.roles`.",
    )
    oidc_ca: Path | None = Field(
        None,
        description="A PEM file with the authority that signed the provider's certificate, if it is a "
        "private one.",
    )

    nats_server: Path | None = Field(
        None, description="A `nats-server` program to run in place of the one that is installed with Oxiward."
    )
    broker_sync: str = Field(
        "1s",
        pattern=r"^(always|[1-9][0-9]{0,3}(ms|s|m))$",
        description="How often the broker syncs its files to the disk, such as `500ms`. With `always`, it "
        "syncs before it acknowledges each frame, which is much slower.",
    )
    broker_url: str | None = Field(
        None,
        description="A NATS broker that you run yourself. Give two addresses for each node, separated by "
        "commas: `mqtt://` or `mqtts://`, and `nats://` or `tls://`. Without it, `oxiward "
        "serve` runs its own.",
    )
    broker_password: str | None = Field(
        None, repr=False, description="Oxiward's password at that broker. `oxiward secrets` makes it."
    )
    broker_seed: str | None = Field(
        None,
        repr=False,
        description="The key with which Oxiward admits devices to that broker. `oxiward secrets` makes it.",
    )
    broker_ca: Path | None = Field(
        None,
        description="A PEM file with the authority that signed that broker's certificates, if it is a "
        "private one.",
    )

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
