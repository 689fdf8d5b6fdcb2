"""What is particular to browsers: cookies, and requests that another site made them send."""

import hmac
import re
from urllib.parse import urlsplit

from fastapi import Request, Response

from oxiward_core.base.ids import digest
from oxiward_core.base.settings import Settings
from oxiward_core.errors import Forbidden

CSRF_HEADER = "X-CSRF-Token"
SAFE_METHODS = frozenset({"GET", "HEAD", "OPTIONS"})


def read_cookie(request: Request, purpose: str = "session") -> str | None:
    return request.cookies.get(_cookie_name(request, purpose)) or None


def set_cookie(
    request: Request, response: Response, value: str, max_age_s: int | None, purpose: str = "session"
) -> None:
    # Lax and not Strict, so that the link in an alert's message opens signed in.
    response.set_cookie(
        _cookie_name(request, purpose),
        value,
        max_age=max_age_s,
        secure=is_secure(request) or _may_be_proxied(request),
        httponly=True,
        samesite="lax",
    )


def csrf_token(session_secret: str) -> str:
    return digest(f"csrf {session_secret}")


def check_csrf(request: Request, session_secret: str) -> None:
    if request.method in SAFE_METHODS:
        return
    refuse_other_sites(request)
    sent = request.headers.get(CSRF_HEADER, "")
    if not hmac.compare_digest(sent.encode(), csrf_token(session_secret).encode()):
        raise Forbidden(f"The {CSRF_HEADER} header is missing or out of date. Reload the page.")


def refuse_other_sites(request: Request) -> None:
    """Browsers say where a request comes from: by Sec-Fetch-Site on https and localhost, else by Origin."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site is not None:
        ours = site in ("same-origin", "none")
    else:
        hosts = (request.headers.get("host"), urlsplit(_settings(request).url).netloc)
        ours = origin is None or origin.partition("://")[2] in hosts
    if not ours:
        raise Forbidden("This request came from another site's page.")


def is_secure(request: Request) -> bool:
    public = urlsplit(_settings(request).url)
    return request.scope["scheme"] == "https" or (
        public.scheme == "https" and request.headers.get("host") == public.netloc
    )


def _may_be_proxied(request: Request) -> bool:
    """A plain proxy hides the scheme and the host. Only a browser's own word shows that there is none."""
    says_plain = request.headers.get("origin", "").startswith("http://")
    return _settings(request).url.startswith("https://") and not says_plain


def base_url(request: Request) -> str:
    """Where links point: the public address if one is set, and else the one by which the caller came."""
    settings = _settings(request)
    return settings.url if settings.public_url else str(request.base_url).rstrip("/")


def on_this_site(path: str) -> str:
    """Where to go after signing in: `path`, unless it could lead to another site."""
    return path if re.fullmatch(r"/(?!/)[\w\-./?&=%+]*", path, re.ASCII) else "/"


def _cookie_name(request: Request, purpose: str) -> str:
    # Cookies ignore ports, so two installations on one host are told apart by name.
    prefix = "__Host-" if is_secure(request) else ""
    return f"{prefix}oxiward_{purpose}_{digest(base_url(request))[:8]}"


def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.services.settings
    return settings
