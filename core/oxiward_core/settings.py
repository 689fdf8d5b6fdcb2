"""How this installation is run. Each field is also an environment variable, OXIWARD_<NAME>."""

from pathlib import Path

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="OXIWARD_", env_ignore_empty=True)

    data_dir: Path = Path("oxiward-data")
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    mqtt_port: int = Field(1883, ge=0, le=65535)
    public_url: str | None = None
    """The address in links and notifications, when it is not this host and port."""
    mqtt_public_host: str | None = None
    """The broker's name as devices reach it. By default, the name by which they reached the API."""
    tls_cert: Path | None = None
    tls_key: Path | None = None
    database_url: str | None = Field(None, repr=False)
    webhook_allow: str = ""
    """Hosts or CIDR ranges, comma-separated, that may be notified though they are not public."""
    heartbeat_url: str | None = Field(None, repr=False)

    @property
    def url(self) -> str:
        if self.public_url:
            return self.public_url.rstrip("/")
        host = "localhost" if self.host in ("0.0.0.0", "::") else self.host
        host = f"[{host}]" if ":" in host else host
        return f"{'https' if self.tls_cert else 'http'}://{host}:{self.port}"

    @property
    def database(self) -> str:
        return self.database_url or f"sqlite:///{self.data_dir / 'oxiward.db'}"

    def broker_address(self, reached_as: str) -> tuple[str, int, bool]:
        """The host, port and use of TLS that a device is told."""
        return self.mqtt_public_host or reached_as, self.mqtt_port, self.tls_cert is not None
