"""What an admin should know of the ward's secrets and backups. None of it stops the watch."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from sqlalchemy import Connection, select

from oxiward_core.base.keyring import Keyring, Unreadable
from oxiward_core.base.settings import Settings
from oxiward_core.base.time_units import DAY, HOUR
from oxiward_core.database import Database
from oxiward_core.notify import chain
from oxiward_core.operations import backup_schedule, liveness, stored_secrets
from oxiward_core.operations.stored_secrets import Survey
from oxiward_core.tables.base import keyrings
from oxiward_core.tables.notify import endpoints, gateways, push_keys

NO_KEY = (
    "Secrets are stored unencrypted, because there is no key. Alerts go out as before. Make a key with "
    "`oxiward key new`, set it as OXIWARD_SECRET_KEY on every machine, restart the workers and then the API, "
    "and run `oxiward key rotate`."
)
RECOVER = "Bring back the old key, with `oxiward key add FILE` or in OXIWARD_SECRET_KEY, or enter them again."
BY_HAND_WITHIN = 7 * DAY
_NAMED = 20
_FILES_LOOKED_AT = 200


def warnings(conn: Connection, settings: Settings, now: int) -> list[str]:
    return [
        *of_secrets(stored_secrets.survey(conn), keyrings[conn.dialect]),
        *_of_backups(conn, settings, now),
        *(
            f"{path} is from before secrets were encrypted, and holds them in the clear. "
            "Delete it once you have a new backup."
            for path in _clear_copies(conn, settings)
        ),
    ]


def of_secrets(found: Survey, keyring: Keyring) -> Iterator[str]:
    if found.unreadable:
        yield f"These secrets cannot be decrypted: {_listed(found.unreadable)}. {RECOVER}"
    if not keyring.keys():
        is_local = keyring.one_machine
        yield f"{keyring.file} cannot be read, so new secrets are stored unencrypted." if is_local else NO_KEY
        return
    if found.clear:
        yield f"Secrets not yet encrypted: {found.clear}. Run `oxiward key rotate`."
    if found.under_old_key:
        yield f"Secrets still under an older key: {found.under_old_key}. Run `oxiward key rotate`."
    if keyring.file and not keyring.given and not keyring.file.exists():
        yield f"{keyring.file} is gone. Put it back before the next restart, or alerts will not be sent."


def report_as_worker(database: Database, worker: str, now: int) -> None:
    """The pages' machine may have a key that a worker lacks, so each worker says what it can read."""
    # An address that was entered again is of no use without the password or the key that sends to it.
    password = select(gateways.c.password).where(gateways.c.medium == endpoints.c.kind)
    push_key = select(push_keys.c.private_key).where(endpoints.c.kind == "push")
    senders = password.scalar_subquery(), push_key.scalar_subquery()
    query = (
        select(*endpoints.c["name", "url", "secret"], *senders)
        .select_from(chain.WITH_PEOPLE)
        .where(chain.LISTENING)
    )
    with database.read() as conn:
        rows = conn.execute(query).all()
    lost = [f"“{name}”" for name, *secrets in rows if any(isinstance(each, Unreadable) for each in secrets)]
    fault = f"Alerts cannot be sent to {_listed(lost)}: the server lacks the secret key. Watch the ward list."
    holding = " ".join([worker, *database.keyring.labels()])
    with database.write() as conn:
        liveness.beat(conn, "keys", holding, now, fault if lost else None)


def workers_without_first_key(conn: Connection, now: int) -> int:
    first = keyrings[conn.dialect].labels()[0]
    return sum(first not in holding.split() for holding in liveness.alive(conn, now).get("keys", ()))


def _of_backups(conn: Connection, settings: Settings, now: int) -> Iterator[str]:
    if fault := backup_schedule.last_fault(conn, now):
        yield f"The last scheduled backup failed. {fault}"
    last = backup_schedule.last_good(conn, now)
    within = settings.backup_every_hours * HOUR + 2 * HOUR if settings.backup_dir else BY_HAND_WITHIN
    schedule = "" if settings.backup_dir else " Set OXIWARD_BACKUP_DIR to have them made on a schedule."
    if last is None:
        yield f"No backup is on record.{schedule}"
    elif now - last.taken_at > within:
        yield f"The last good backup is {(now - last.taken_at) // HOUR} hours old.{schedule}"
    elif not last.encrypted:
        yield "The last backup is not encrypted. Set OXIWARD_BACKUP_PASSPHRASE, unless its disk is."


def _clear_copies(conn: Connection, settings: Settings) -> Iterator[Path]:
    if not keyrings[conn.dialect].keys():
        return
    # Closing a second handle on the live database's files would drop this process's locks on them.
    live = [Path(f"{conn.engine.url.database}{suffix}") for suffix in ("", "-wal", "-shm")]
    for folder in dict.fromkeys(filter(None, (settings.data_dir, settings.backup_dir))):
        with suppress(OSError):
            for path in sorted(islice(folder.iterdir(), _FILES_LOOKED_AT)):
                if _is_clear_copy(path, live):
                    yield path


def _is_clear_copy(path: Path, live: list[Path]) -> bool:
    query = "SELECT 1 FROM endpoints WHERE url NOT LIKE 'encrypted:%' AND url != ''"
    with suppress(OSError, sqlite3.Error):
        if path.is_file() and not any(each.exists() and path.samefile(each) for each in live):
            with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as copy:
                return copy.execute(query).fetchone() is not None
    return False


def _listed(names: list[str]) -> str:
    more = f"; and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return "; ".join(names[:_NAMED]) + more
