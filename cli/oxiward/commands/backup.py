"""oxiward backup and restore."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from oxiward import options
from oxiward.commands.key import take_keys
from oxiward.errors import fail

if TYPE_CHECKING:
    from oxiward_core.operations.backups import Contents

app = typer.Typer()
_PANEL = "Look after a ward"
_SINCE_THEN = (
    "\nEverything that happened after the backup was made is missing from this ward. Tell the clinicians:\n"
    "  - Patients who were enrolled or readmitted since then are not being watched. Admit them again.\n"
    "  - Devices that were paired since then cannot send readings. Pair them again."
)


@app.command(rich_help_panel=_PANEL)
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file. It will hold patients' records.")],
    data_dir: options.DataDir = None,
) -> None:
    """Write the whole ward to one file, while it runs.

    It is encrypted if OXIWARD_BACKUP_PASSPHRASE is set, and is kept only if a test restore passes.
    """
    from oxiward.running import store
    from oxiward_core.operations import backup_schedule, safeguards
    from oxiward_core.times import system_clock

    settings = options.settings_from(data_dir=data_dir)
    backups, encrypted, began = store.backups(settings), bool(settings.backup_passphrase), system_clock()
    with options.plain_failures(), store.as_found(settings) as database:
        if not database.is_sqlite:
            store.check_version(database)
        contents = backups.write(database, file, began)
        backup_schedule.note_by_hand(database, file, encrypted, began, system_clock())
    print(f"Backed up to {file} ({file.stat().st_size / 1e6:.1f} MB).")
    print(f"It passed a test restore, and is {'encrypted' if encrypted else 'not encrypted'}.")
    if contents.secrets.clear:
        print(safeguards.NO_KEY, file=sys.stderr)
    elif contents.secrets.total:
        key = "OXIWARD_SECRET_KEY" if backups.keyring.given else backups.keyring.file
        print(f"Its secrets need the key in {key}, which is not in the backup. Keep a copy of that too.")


@app.command(rich_help_panel=_PANEL)
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file that `oxiward backup` wrote.")],
    data_dir: options.DataDir = None,
    key_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A kept copy of the ward's secrets/database.key.")
    ] = None,
    test: Annotated[
        bool, typer.Option("--test", help="Check that it can be restored, and keep nothing.")
    ] = False,
) -> None:
    """Make a new ward from a backup, in a new folder or an empty database. Nothing is overwritten."""
    from oxiward.running import data_folder, store
    from oxiward_core.base.keyring import Keyring

    settings = options.settings_from(data_dir=data_dir)
    backups = store.backups(settings)
    with options.plain_failures():
        if test:
            keys = [*backups.keyring.keys(), *Keyring(file=key_file).keys()]
            contents = replace(backups, keyring=Keyring(keys)).test(file)
        elif settings.database_url:
            if key_file:
                take_keys(key_file, backups.keyring)
            with store.connect(settings) as database:
                contents = backups.restore_to_database(file, database)
        else:
            with data_folder.locked(settings.data_dir):
                if settings.database_file.exists():
                    fail(f"There is a ward in {settings.data_dir} already. Restore into a new --data-dir.")
                if key_file:
                    take_keys(key_file, backups.keyring)
                contents = backups.restore_to_file(file, settings.database_file)
    place = "the database" if settings.database_url else settings.data_dir
    print(f"{file} can be restored." if test else f"Restored {file} to {place}.")
    _tell_of(contents)
    if not test:
        print(_SINCE_THEN)


def _tell_of(contents: "Contents") -> None:
    from oxiward_core.operations.safeguards import RECOVER

    print(_when_made(contents))
    print(f"Patients: {contents.rows['patients']:,}. Rows in all: {sum(contents.rows.values()):,}.")
    if contents.secrets.unreadable:
        print("Every record is there, but these secrets are under a key that is not here:")
        print(*(f"  - {what}" for what in contents.secrets.unreadable), sep="\n")
        print(f"Until they are mended, alerts that need them are not sent. {RECOVER}")


def _when_made(contents: "Contents") -> str:
    from zoneinfo import ZoneInfo

    from oxiward_core.base.time_units import to_datetime

    def in_words(moment: int) -> str:
        local = to_datetime(moment).astimezone(ZoneInfo(contents.timezone))
        return f"{local:%A} {local.day} {local:%B %Y at %H:%M} ({contents.timezone})"

    if contents.made_at is not None:
        return f"The backup was made on {in_words(contents.made_at)}."
    unknown = "The backup does not say when it was made."
    if contents.last_audited_at is None:
        return unknown
    return f"{unknown} The last entry in its audit log is from {in_words(contents.last_audited_at)}."
