"""Passwords: what is accepted, and argon2 within a fixed amount of memory."""

import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated

from pwdlib import PasswordHash
from pwdlib.hashers.argon2 import Argon2Hasher
from pydantic import AfterValidator, Field

from oxiward_core.base.ids import new_secret
from oxiward_core.errors import TooManyTries

AT_ONCE = 2
IN_LINE = 12  # well under the web server's threads, so that sign-ins cannot starve the ward list

_hasher = PasswordHash([Argon2Hasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)])
_line = threading.BoundedSemaphore(IN_LINE)
_turn = threading.BoundedSemaphore(AT_ONCE)
_RUNS = ("01234567890" * 3, "1234567890" * 3, "abcdefghijklmnopqrstuvwxyz", "qwertyuiopasdfghjklzxcvbnm")
_OBVIOUS = ("password", "oxiward", "admin", "clinician", "welcome", "letmein", "changeme")


def _hard_to_guess(password: str) -> str:
    folded = password.casefold()
    if (
        len(set(folded)) < 4
        or any(folded in run or folded in run[::-1] for run in _RUNS)
        or folded.rstrip("0123456789!. ") in _OBVIOUS
    ):
        raise ValueError("is too easy to guess; three unrelated words make a good one")
    return password


TypedPassword = Annotated[str, Field(max_length=256, repr=False, json_schema_extra={"format": "password"})]
NewPassword = Annotated[TypedPassword, Field(min_length=10), AfterValidator(_hard_to_guess)]


@contextmanager
def turn() -> Iterator[None]:
    """Hold one of the few places at which hashes are computed."""
    if not _line.acquire(blocking=False):
        raise TooManyTries(2)
    try:
        with _turn:
            yield
    finally:
        _line.release()


def hashed(password: str) -> str:
    with turn():
        return _hasher.hash(_bytes(password))


def matches(password: str, stored: str | None) -> bool:
    """Call within `turn`. It takes as long with no stored hash, so that time does not show who exists."""
    return _hasher.verify(_bytes(password), stored or _decoy()) and stored is not None


@cache
def _decoy() -> str:
    return _hasher.hash(new_secret())


def _bytes(password: str) -> bytes:
    # Keyboards differ in how they compose an accented letter.
    return unicodedata.normalize("NFKC", password).encode(errors="replace")
