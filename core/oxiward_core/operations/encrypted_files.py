"""A file under a passphrase: scrypt, then AES-256-GCM a chunk at a time, so that any size fits in memory.

Each nonce is the chunk's number and whether it is the last, so none can be moved, dropped or added unseen.
"""

import hashlib
import itertools
import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from oxiward_core.errors import Invalid

_MAGIC = b"Oxiward encrypted backup 1\n"
_SALT_BYTES = _CHECK_BYTES = _TAG_BYTES = 16
CHUNK_BYTES = 2**20


def is_encrypted(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def encrypt(source: Path, target: Path, passphrase: str) -> None:
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM

    salt = os.urandom(_SALT_BYTES)
    key, check = _stretched(passphrase, salt)
    with source.open("rb") as clear, target.open("wb") as encrypted:
        encrypted.write(_MAGIC + salt + check)
        for nonce, chunk in _chunks(clear, CHUNK_BYTES):
            encrypted.write(AESGCM(key).encrypt(nonce, chunk, None))


def decrypt(source: Path, target: Path, passphrase: str) -> None:
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM

    with source.open("rb") as encrypted, target.open("wb") as clear:
        encrypted.seek(len(_MAGIC))
        key, check = _stretched(passphrase, encrypted.read(_SALT_BYTES))
        if encrypted.read(_CHECK_BYTES) != check:
            raise Invalid(f"That is not the passphrase of {source}, or its first bytes are damaged.")
        try:
            for nonce, chunk in _chunks(encrypted, CHUNK_BYTES + _TAG_BYTES):
                clear.write(AESGCM(key).decrypt(nonce, chunk, None))
        except InvalidTag:
            raise Invalid(f"{source} is damaged, or was cut short.") from None


def _stretched(passphrase: str, salt: bytes) -> tuple[bytes, bytes]:
    """The key, and bytes by which to tell a wrong passphrase from a damaged file."""
    typed = unicodedata.normalize("NFKC", passphrase).encode(errors="surrogateescape")
    both = hashlib.scrypt(typed, salt=salt, n=2**16, r=8, p=2, maxmem=2**27, dklen=32 + _CHECK_BYTES)
    return both[:32], both[32:]


def _chunks(file: BinaryIO, size: int) -> Iterator[tuple[bytes, bytes]]:
    """The last is the first that is short, and may be empty."""
    for number in itertools.count():
        chunk = file.read(size)
        is_last = len(chunk) < size
        yield number.to_bytes(11) + bytes([is_last]), chunk
        if is_last:
            return
