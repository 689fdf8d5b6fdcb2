"""The data folder: private to its owner, used by one `serve` at a time, and home to generated secrets."""

import fcntl
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from oxiward_core.base.ids import new_id, new_secret
from oxiward_core.errors import Conflict, Invalid
from oxiward_ingest.broker.access import new_seed

_LOCK_WAIT_S = 2  # the children of a supervisor that was just killed take a moment to follow it


@dataclass(frozen=True)
class Secrets:
    worker: str = field(default_factory=new_id)
    broker_password: str = field(default_factory=lambda: new_secret("b"), repr=False)
    broker_seed: str = field(default_factory=new_seed, repr=False)


def prepare(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise Invalid(f"{folder} is a file, and the data folder must be a folder.")
    os.umask(0o077)
    folder.mkdir(parents=True, exist_ok=True)
    status = folder.stat()
    is_shared = status.st_mode & 0o1000  # such as /tmp itself, which is not ours to close
    if status.st_uid == os.geteuid() and not is_shared:
        folder.chmod(0o700)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The kernel holds the lock, so a crash leaves none behind."""
    prepare(folder)
    with (folder / "lock").open("a+") as lock:
        deadline = time.monotonic() + _LOCK_WAIT_S
        while True:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    lock.seek(0)
                    holder = lock.read().strip() or "unknown"
                    raise Conflict(
                        f"The folder {folder} is in use by another Oxiward (process {holder}). "
                        "Stop that one, or give another --data-dir."
                    ) from None
                time.sleep(0.05)
        lock.truncate(0)
        os.write(lock.fileno(), f"{os.getpid()}\n".encode())
        yield


def secrets_in(folder: Path) -> Secrets:
    path = folder / "secrets" / "broker.json"
    try:
        return Secrets(**json.loads(path.read_text()))
    except (FileNotFoundError, ValueError, TypeError):
        # Nothing outside this folder knows them, so new ones serve as well as the old.
        secrets = Secrets()
        write_private(path, json.dumps(asdict(secrets)))
        return secrets


def write_private(path: Path, text: str) -> None:
    path.parent.mkdir(mode=0o700, exist_ok=True)
    draft = path.with_suffix(".new")
    draft.touch(mode=0o600)
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
