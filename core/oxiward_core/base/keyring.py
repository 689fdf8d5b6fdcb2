"""The keys that encrypt stored secrets. They are kept outside the database: in a setting, or in a file."""

import base64
import hashlib
import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from oxiward_core.base.ids import new_secret

MIN_KEY_LENGTH = 32
_MARK = "encrypted:"
_NO_KEY = "none"  # for a secret in the clear that happens to begin with the mark
_NONCE_BYTES = 12


@dataclass(frozen=True)
class Unreadable:
    """What is read in place of a secret whose key is not at hand. It is true, and is not text."""

    stored: str = field(repr=False)


def new_key() -> str:
    return new_secret("k")


def keys_in(text: str) -> list[str]:
    words = text.replace(",", " ").split()
    return [word for word in words if len(word) >= MIN_KEY_LENGTH and word.isascii()]


def key_file_in(folder: Path) -> Path:
    return folder / "secrets" / "database.key"


def is_encrypted(stored: str) -> bool:
    return stored.startswith(_MARK) and not stored.startswith(f"{_MARK}{_NO_KEY}:")


class Keyring:
    """The first key encrypts, and any of them decrypts. Those `given` come before the file's."""

    def __init__(
        self, given: Sequence[str] = (), file: Path | None = None, *, one_machine: bool = False
    ) -> None:
        """A key may be made unasked only on `one_machine`: others could not read what it encrypts."""
        self.given, self.file, self.one_machine = list(given), file, one_machine
        self._filed: list[str] = []

    def keys(self) -> list[str]:
        # Read each time, so that a running process follows a rotation. If the file goes, its keys stay.
        if self.file:
            with suppress(OSError):
                self._filed = keys_in(self.file.read_text("ascii", "replace")) or self._filed
        return self.given + self._filed

    def labels(self) -> list[str]:
        """Names for the keys, which give nothing away."""
        return [_label(key) for key in self.keys()]

    def encrypt(self, secret: str) -> str:
        """With no key the secret stays in the clear, because alerts must still go out."""
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        if not (keys := self.keys()):
            return f"{_MARK}{_NO_KEY}:{secret}" if secret.startswith(_MARK) else secret
        nonce = os.urandom(_NONCE_BYTES)
        box = AESGCM(_derived(keys[0], "cipher")).encrypt(nonce, secret.encode(), None)
        return _label(keys[0]) + base64.b64encode(nonce + box).decode()

    def decrypt(self, stored: str) -> str | Unreadable:
        if not is_encrypted(stored):
            return stored.removeprefix(f"{_MARK}{_NO_KEY}:")
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        for key in self.keys():
            if stored.startswith(label := _label(key)):
                with suppress(InvalidTag, ValueError):
                    box = base64.b64decode(stored.removeprefix(label))
                    cipher = AESGCM(_derived(key, "cipher"))
                    return cipher.decrypt(box[:_NONCE_BYTES], box[_NONCE_BYTES:], None).decode()
        return Unreadable(stored)

    def is_current(self, stored: str) -> bool:
        """Whether encrypting it again would change nothing."""
        return not (keys := self.keys()) or stored.startswith(_label(keys[0]))

    def make_first_key(self) -> None:
        if self.file and not self.keys():
            # Another process was first, or the file is out of reach. Then Health says so, and alerts go on.
            with suppress(OSError):
                if self.file.exists():
                    self.add([new_key()])
                else:
                    _write(self.file, [new_key()], replace=False)

    def add(self, keys: Sequence[str], *, first: bool = True) -> None:
        """Put keys in the file. What it held stays: older backups need it."""
        assert self.file
        held = self.file.read_text("ascii", "replace").split() if self.file.exists() else []
        _write(self.file, list(dict.fromkeys([*keys, *held] if first else [*held, *keys])), replace=True)


def _derived(key: str, purpose: str) -> bytes:
    return hashlib.blake2b(key.encode(), digest_size=32, person=purpose.encode()).digest()


def _label(key: str) -> str:
    return f"{_MARK}{_derived(key, 'label')[:4].hex()}:"


def _write(path: Path, keys: Sequence[str], *, replace: bool) -> None:
    """Whole and on the disk before anything is encrypted with it."""
    path.parent.mkdir(mode=0o700, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as private:
        draft = Path(private) / path.name
        draft.touch(0o600)
        draft.write_text("".join(f"{key}\n" for key in keys), "utf-8")
        if os.geteuid() == 0:  # under sudo, the service's user must still be able to read it
            owner = path.parent.parent.stat()
            for each in (draft, path.parent):
                os.chown(each, owner.st_uid, owner.st_gid)
        sync(draft)
        (os.replace if replace else os.link)(draft, path)
    sync(path.parent)
    sync(path.parent.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
