"""What `oxiward doctor` looks at. It changes nothing."""

import asyncio
import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal

import nats
from cryptography import x509
from sqlalchemy.exc import SQLAlchemyError

from oxiward.running import from_outside, listening, store
from oxiward.running.findings import Finding, of_certificate
from oxiward_core.base.settings import Settings
from oxiward_core.base.time_units import rfc3339
from oxiward_core.database import cause_of, shards
from oxiward_core.errors import Refused
from oxiward_core.operations import backup_schedule, backups, exposure, health, safeguards
from oxiward_core.times import system_clock
from oxiward_ingest.broker import config, sessions
from oxiward_ingest.broker.access import CONNECT_TIMEOUT_S, Address, BrokerAccess, outside_broker
from oxiward_ingest.periodic_tasks import disk_fault

_FILES_WANTED = 12_000  # ten thousand devices, with room to spare


def examine(settings: Settings, *, only_readiness: bool) -> Iterator[Finding]:
    everything = (_names, _folder, _database, _broker, _tls, _exposure, _file_limit, _ward)
    for check in [_readiness] if only_readiness else everything:
        try:
            yield from check(settings)
        except (Refused, OSError) as error:
            yield Finding("BROKEN", str(error))
        except SQLAlchemyError as error:
            yield Finding("BROKEN", f"The database cannot be used: {cause_of(error)}")


def _names(_settings: Settings) -> Iterator[Finding]:
    known = {f"OXIWARD_{name.upper()}" for name in Settings.model_fields}
    for name in sorted(os.environ):
        if name.startswith("OXIWARD_") and name not in known:
            yield Finding("warning", f"{name} is not a setting, and is ignored.")


def _folder(settings: Settings) -> Iterator[Finding]:
    folder = settings.data_dir
    if not folder.is_dir():
        return
    if folder.stat().st_mode & 0o077:
        yield Finding("warning", f"Other users can look into {folder}. Close it with chmod 700.")
    if fault := disk_fault(folder, settings.disk_warning_mb):
        yield Finding("BROKEN", fault)
    else:
        yield Finding(
            "ok", f"The disk under {folder} has {shutil.disk_usage(folder).free / 1e9:.1f} GB free."
        )


def _database(settings: Settings) -> Iterator[Finding]:
    with store.existing(settings) as database:
        if not database.is_sqlite:
            yield Finding("ok", "PostgreSQL answers, and its tables are up to date.")
        elif fault := backups.damage(database):
            yield Finding("BROKEN", f"The database is damaged: {fault} Restore a backup.")
        else:
            yield Finding("ok", "The SQLite database is sound and up to date.")


def _broker(settings: Settings) -> Iterator[Finding]:
    if not settings.broker_url:
        yield Finding("ok", f"The broker's program is {config.binary(settings)}.")
        return
    access = outside_broker(settings)
    for address in (*access.mqtt, *access.nats):
        try:
            _reach(access, address)
        except OSError as error:
            yield Finding("warning", f"The broker cannot be reached at {address}: {error}")
    try:
        count = asyncio.run(_count_sessions(access))
    except (OSError, nats.errors.Error) as error:
        yield Finding("BROKEN", f"The broker cannot be used: {cause_of(error)}")
    else:
        level: Literal["ok", "BROKEN"] = "ok" if count == shards.COUNT else "BROKEN"
        yield Finding(level, f"The broker keeps frames for {count} of {shards.COUNT} shards.")


def _reach(access: BrokerAccess, address: Address) -> None:
    """With TLS it finishes the handshake, since the broker logs an unfinished one as an error."""
    with socket.create_connection((address.host, address.port), CONNECT_TIMEOUT_S) as link:
        if address.tls:
            if address in access.nats:  # NATS's own protocol begins with a line in the clear
                with link.makefile("rb") as greeting:
                    greeting.readline(2**16)
            access.tls().wrap_socket(link, server_hostname=address.host).close()


async def _count_sessions(access: BrokerAccess) -> int:
    link = await access.connect()
    try:
        return len(await sessions.kept(link))
    finally:
        await link.close()


def _tls(settings: Settings) -> Iterator[Finding]:
    listening.check_certificate(settings)
    if not settings.tls_cert or not settings.tls_key:
        return
    chain = x509.load_pem_x509_certificates(settings.tls_cert.read_bytes())
    yield of_certificate(chain)


def _exposure(settings: Settings) -> Iterator[Finding]:
    yield from (Finding("warning", text) for text in exposure.warnings(settings))
    yield from from_outside.examine(settings)


def _file_limit(settings: Settings) -> Iterator[Finding]:
    if not settings.broker_url and (limit := listening.raise_file_limit()) < _FILES_WANTED:
        yield Finding("warning", f"A process may open {limit:,} files, and each device needs one.")


def _readiness(settings: Settings) -> Iterator[Finding]:
    with store.as_found(settings) as database, database.read() as conn:
        cause = health.why_not_ready(conn, system_clock())
    yield Finding("BROKEN", cause) if cause else Finding("ok", "Readings are being stored.")


def _ward(settings: Settings) -> Iterator[Finding]:
    # A database that cannot be opened has been reported already.
    with suppress(Refused, SQLAlchemyError), store.existing(settings) as database, database.read() as conn:
        found = health.check(conn, system_clock())
        if found.ready:
            yield Finding("ok", "Readings are being stored.")
        for fault in found.faults:
            yield Finding("BROKEN", fault)
        for warning in safeguards.warnings(conn, settings, system_clock()):
            yield Finding("warning", warning)
        if last := backup_schedule.last_good(conn, system_clock()):
            yield Finding("ok", f"The last good backup is {last.file}, of {rfc3339(last.taken_at)}.")
        if not health.has_endpoints(conn):
            yield Finding("warning", "No endpoint or phone is set up: alerts show on the pages alone.")
