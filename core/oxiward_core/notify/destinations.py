"""What may stand in an endpoint's URL, and how much of it may be shown."""

import re
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import unquote

import httpx

from oxiward_core.errors import Invalid
from oxiward_core.notify import recipients
from oxiward_core.notify.addresses import Policy, literal

Kind = Literal["webhook", "apprise"]
Channel = Literal["webhook", "apprise", "email", "sms", "push"]
BY_FORM = {"email": "E-mail", "sms": "SMS"}


@dataclass(frozen=True)
class Service:
    name: str
    schemes: str
    options: str
    """Apprise has others that read local files, fetch URLs, skip TLS checks or hide a failure."""


_SMS = "to from"
SERVICES = (
    Service("E-mail", "mailto mailtos", "to from name cc bcc reply smtp mode user pass"),
    Service("Slack", "slack", "to mode"),
    Service("Teams", "workflows workflow", "pa powerautomate route api-version ver sp sv sig"),
    Service("ntfy", "ntfy ntfys", "to mode auth token priority tags xtags"),
    Service("SMS (Twilio)", "twilio", _SMS + " apikey"),
    Service("SMS (Vonage)", "vonage nexmo", _SMS),
    Service("SMS (Sinch)", "sinch", _SMS + " region"),
    Service("SMS (Plivo)", "plivo", _SMS),
    Service("SMS (MessageBird)", "msgbird", _SMS),
    Service("SMS (ClickSend)", "clicksend", "to"),
)
_BY_SCHEME = {scheme: service for service in SERVICES for scheme in service.schemes.split()}
# The URLs that Slack and Teams hand out, which take only their own kind of body.
_PASTED = {
    "slack": re.compile(r"https://hooks\.slack\.com/services/", re.I),
    "workflows": re.compile(r"https://[\w.-]+\.(logic\.azure|api\.powerplatform)\.com(:443)?/", re.I),
}
_HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?", re.ASCII)


@dataclass(frozen=True, repr=False)
class Destination:
    kind: Channel
    service: str
    url: str
    masked_url: str


def vet(url: str, policy: Policy, kind: Kind | None = None) -> Destination:
    """Check a URL without looking anything up. Apprise loads slowly, so call this outside a transaction."""
    if kind != "webhook" and (recipient := recipients.recognise(url)):
        return Destination(recipient.medium, BY_FORM[recipient.medium], recipient.address, recipient.address)
    if re.search(r"[\s\x00-\x1f\x7f\ud800-\udfff]", url):
        raise Invalid("The URL must not contain spaces or control characters.")
    scheme = url.partition("://")[0].lower()
    if kind is None:
        kind = "webhook" if scheme in ("http", "https") and not _pasted(url) else "apprise"
    destination, host = _webhook(url) if kind == "webhook" else _apprise(url)
    if policy.plainly_refuses(host):
        raise Invalid(policy.refusal(host))
    return destination


def vet_push(url: str, policy: Policy) -> str:
    """Returns the push service's host."""
    vet(url, policy, "webhook")
    if (parts := httpx.URL(url)).userinfo:
        raise Invalid("A push subscription's URL holds no user name or password.")
    return parts.host


def is_host(host: str) -> bool:
    return bool(literal(host) or _HOST.fullmatch(host))


def plugin_for(url: str) -> Any:
    """Apprise's sender for a URL of a vetted service."""
    service = service_of(url)
    for option in filter(None, re.split("[&;]", url.partition("?")[2])):
        if unquote(option.partition("=")[0]).lower() not in service.options.split():
            raise Invalid(f"A URL for {service.name} takes only these options: {service.options}.")

    import apprise

    # Apprise's own log lines quote URLs and recipients.
    apprise.logger.propagate = False
    asset = apprise.AppriseAsset(
        app_id="Oxiward",
        app_desc="Oxiward",
        app_url="",
        image_url_mask="",
        image_url_logo="",
        # Either would move the send to a small shared pool, which one hanging service could fill.
        async_mode=False,
        service_timeout=0,
    )
    plugin = apprise.Apprise.instantiate(url, asset=asset)
    if plugin is None or not getattr(plugin, "targets", True):
        raise Invalid(f"This is not a whole URL for {service.name}: check its credentials and recipients.")
    plugin.socket_read_timeout = 20  # its own 4 s would send twice to a service that is merely slow
    return plugin


def _pasted(url: str) -> str | None:
    return next((scheme for scheme, pattern in _PASTED.items() if pattern.match(url)), None)


def service_of(url: str) -> Service:
    scheme, separator, _ = url.partition("://")
    service = _BY_SCHEME.get(_pasted(url) or scheme.lower())
    if service is None or not separator:
        raise Invalid(
            "Give an e-mail address, a phone number or a URL. "
            "The URL must start with https:// or http:// for a webhook, or with one of these for Apprise: "
            + ", ".join(f"{scheme}://" for scheme in _BY_SCHEME)
        )
    return service


def _webhook(url: str) -> tuple[Destination, str]:
    try:
        parts = httpx.URL(url)
        host = parts.raw_host.decode("ascii")
    except (httpx.InvalidURL, ValueError):
        raise Invalid("The URL cannot be read: check its host and port.") from None
    if parts.scheme not in ("http", "https"):
        raise Invalid("A webhook's URL must start with https:// or http://.")
    if not is_host(host) or not (parts.port is None or 0 < parts.port < 65536):
        raise Invalid("The URL needs a host, and a port from 1 to 65535 if it has one.")
    # Receivers often keep a token in the path, so only the host is ever shown.
    hidden = "/…" if parts.raw_path != b"/" else ""
    return Destination("webhook", "Webhook", url, f"{parts.scheme}://{parts.netloc.decode()}{hidden}"), host


def _apprise(url: str) -> tuple[Destination, str]:
    service, plugin = service_of(url), plugin_for(url)
    # Where a service has one address for everyone, the URL's host is a token or a topic.
    host = ""
    if service.name == "E-mail":
        host = plugin.smtp_host
    elif service.name == "Teams" or (service.name == "ntfy" and plugin.mode == "private"):
        host = plugin.host
    scheme = _pasted(url) or url.partition("://")[0].lower()
    return Destination(
        "apprise", service.name, url, f"{scheme}://{host}/…" if host else f"{scheme}://…"
    ), host
