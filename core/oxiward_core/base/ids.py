"""Opaque ids, and secrets that are stored only as digests."""

import hashlib
import secrets


def new_id() -> str:
    return secrets.token_hex(10)


def new_secret(prefix: str = "") -> str:
    return prefix + secrets.token_urlsafe(32)


def digest(secret: str) -> str:
    """A fast hash is enough for generated secrets; passwords that people choose use argon2."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
