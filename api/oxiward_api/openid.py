"""Our side of OpenID Connect: the authorization code flow, with PKCE. Loaded at the first sign-on."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from authlib.common.errors import AuthlibBaseError
from authlib.integrations.requests_client import OAuth2Session
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry
from requests import RequestException

from oxiward_core.accounts.sign_on import Identity
from oxiward_core.base.ids import digest
from oxiward_core.base.settings import Settings, is_private_line
from oxiward_core.base.time_units import MINUTE, SECOND

TIMEOUT_S = 5
LEEWAY_S = 60
_SIGNED_BY = [f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)]
# Well under the web server's threads, so that a provider that hangs cannot starve the ward list.
_places = threading.BoundedSemaphore(8)


class Unreachable(Exception):
    """The provider is down, or is not what the settings say."""


class Untrusted(Exception):
    """Its answer does not prove who this is."""


class Provider:
    """`attempt` is a secret in the browser's cookie. The state, nonce and verifier all derive from it."""

    def __init__(self, settings: Settings, redirect_uri: str, attempt: str, now: int) -> None:
        self._settings, self._redirect_uri, self._now = settings, redirect_uri, now
        self.state, self._nonce, self._verifier = (
            digest(f"{purpose} {attempt}") for purpose in ("state", "nonce", "verifier")
        )

    def address(self, *, ask_again: bool) -> str:
        with self._client() as (client, metadata):
            url, _ = client.create_authorization_url(
                metadata["authorization_endpoint"],
                self.state,
                self._verifier,
                nonce=self._nonce,
                **({"prompt": "login"} if ask_again else {}),
            )
        return str(url)

    def identity(self, code: str) -> Identity:
        claim = self._settings.oidc_groups_claim
        with self._client() as (client, metadata):
            token = client.fetch_token(
                metadata["token_endpoint"],
                grant_type="authorization_code",
                code=code,
                code_verifier=self._verifier,
                allow_redirects=False,
            )
            claims = self._checked(token, _get(client, metadata["jwks_uri"], withhold_token=True), metadata)
            if _at(claims, claim) is None and "userinfo_endpoint" in metadata:
                more = _get(client, metadata["userinfo_endpoint"])
                if more.get("sub") != claims["sub"]:
                    raise Untrusted("the user info is of another subject")
                claims = more | claims
        groups = _at(claims, claim)
        return Identity(
            issuer=claims["iss"],
            subject=claims["sub"],
            name=_label(claims, "name", "preferred_username", "email", "sub"),
            username=_label(claims, "preferred_username", "email", "sub"),
            groups=frozenset(
                each for each in (groups if isinstance(groups, list) else [groups]) if isinstance(each, str)
            ),
        )

    def _checked(self, token: dict[str, Any], keys: Any, metadata: dict[str, Any]) -> dict[str, Any]:
        client_id = self._settings.oidc_client_id
        registry = JWSRegistry(algorithms=_SIGNED_BY, strict_check_header=False)
        signed = jwt.decode(token["id_token"], KeySet.import_key_set(keys), registry=registry)
        expected = {"iss": {"values": [metadata["issuer"]]}, "aud": {"values": [client_id]}}
        known = {"nonce": self._nonce, "client_id": client_id, "access_token": token.get("access_token")}
        claims = CodeIDToken(signed.claims, signed.header, expected, known)
        claims.validate(self._now // SECOND, LEEWAY_S)
        subject = claims["sub"]
        if not (isinstance(subject, str) and subject.isprintable() and 0 < len(subject) <= 255):
            raise Untrusted("the subject is not 1 to 255 printable characters")
        return dict(claims) | {"iss": metadata["issuer"]}

    @contextmanager
    def _client(self) -> Iterator[tuple[OAuth2Session, dict[str, Any]]]:
        settings = self._settings
        if not _places.acquire(blocking=False):
            raise Unreachable("too many sign-ons are waiting for it")
        try:
            ca = str(settings.oidc_ca) if settings.oidc_ca else None
            metadata = _discovered(settings.oidc_issuer, ca, self._now // MINUTE)
            offered = metadata.get("token_endpoint_auth_methods_supported") or ["client_secret_basic"]
            method = "client_secret_post" if "client_secret_post" in offered else "client_secret_basic"
            with _Session(
                ca,
                client_id=settings.oidc_client_id,
                client_secret=settings.oidc_client_secret,
                token_endpoint_auth_method=method if settings.oidc_client_secret else "none",
                scope=settings.oidc_scopes,
                redirect_uri=self._redirect_uri,
                code_challenge_method="S256",
                leeway=0,
            ) as client:
                yield client, metadata
        except (RequestException, OSError) as error:
            raise Unreachable(f"{type(error).__name__}: {error}") from None
        except (AuthlibBaseError, JoseError, KeyError, TypeError, ValueError) as error:
            raise Untrusted(f"{type(error).__name__}: {error}") from None
        finally:
            _places.release()


class _Session(OAuth2Session):  # type: ignore[misc]
    def __init__(self, ca: str | None, **options: Any) -> None:
        super().__init__(default_timeout=TIMEOUT_S, **options)
        self._ca = ca

    def request(self, *arguments: Any, **options: Any) -> Any:
        # Set on the session, it would give way to REQUESTS_CA_BUNDLE.
        return super().request(*arguments, **options | {"verify": self._ca, "allow_redirects": False})


@lru_cache(maxsize=1)
def _discovered(issuer: str, ca: str | None, _minute: int) -> dict[str, Any]:
    with _Session(ca) as client:
        metadata = _get(client, f"{issuer.rstrip('/')}/.well-known/openid-configuration", withhold_token=True)
    if str(metadata.get("issuer")).rstrip("/") != issuer.rstrip("/"):
        raise Unreachable(f"it calls itself {metadata.get('issuer')!r}, and not OXIWARD_OIDC_ISSUER")
    for name in ("authorization_endpoint", "token_endpoint", "jwks_uri", "userinfo_endpoint"):
        if (name in metadata or name != "userinfo_endpoint") and not is_private_line(str(metadata.get(name))):
            raise Unreachable(f"its {name} is missing, or is not https")
    return metadata


def _get(client: OAuth2Session, url: str, **options: Any) -> dict[str, Any]:
    answer = client.request("GET", url, **options)
    answer.raise_for_status()
    if not isinstance(found := answer.json(), dict):
        raise Unreachable(f"{url} does not answer with a JSON object")
    return found


def _at(claims: dict[str, Any], name: str) -> Any:
    """A claim by its whole name, which may be a URL, or else by a path such as realm_access.roles."""
    if name in claims:
        return claims[name]
    outer, _, inner = name.partition(".")
    return _at(claims[outer], inner) if isinstance(claims.get(outer), dict) else None


def _label(claims: dict[str, Any], *names: str) -> str:
    texts = (claims[name] for name in names if isinstance(claims.get(name), str))
    tidied = ("".join(filter(str.isprintable, " ".join(text.split())))[:200].strip() for text in texts)
    return next(filter(None, tidied), "Unnamed")
