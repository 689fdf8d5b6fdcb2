"""What the settings alone show to be wrong with the way that phones and devices reach the ward."""

from collections.abc import Iterator

from oxiward_core.base.settings import LOOPBACK, Settings

TRIAL_UPLOAD_BYTES = 2 * 2**20
UPLOADS_REFUSED = (
    "The proxy refuses uploads of 2 MB, so most imports will fail. In nginx, set `client_max_body_size 0`."
)
_ONE_ADDRESS = "all visitors seem to have one address, and one person's wrong guesses can lock out the rest."
PROXY_UNTRUSTED = (
    f"No proxy is trusted, so {_ONE_ADDRESS} "
    "Have the proxy send `X-Forwarded-For`, and put its address in `OXIWARD_TRUSTED_PROXIES`."
)
PROXY_SILENT = (
    "This request came with no `X-Forwarded-For` from an address in `OXIWARD_TRUSTED_PROXIES`. "
    f"If it came through the proxy, {_ONE_ADDRESS}"
)
_MEND = (
    "Pass MQTT through the proxy with TLS, as the files in deploy/nginx do, "
    "and set `OXIWARD_MQTT_PUBLIC_PORT` and `OXIWARD_MQTT_PUBLIC_TLS`."
)


def warnings(settings: Settings) -> Iterator[str]:
    if not settings.is_behind_proxy:
        if not settings.tls_cert and settings.host not in LOOPBACK:
            yield "Passwords and readings cross the network unencrypted. Set up TLS."
        return
    if not settings.trusted_proxies:
        yield PROXY_UNTRUSTED
    host, port, tls = settings.broker_address("")
    if settings.host in LOOPBACK and not (settings.mqtt_public_host or settings.mqtt_public_port):
        yield f"Devices are sent to {host}:{port}, but the broker listens on this machine alone. {_MEND}"
    elif not tls:
        yield f"Devices send their readings to the broker at {host}:{port} unencrypted. {_MEND}"
