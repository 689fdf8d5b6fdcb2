"""`oxiward key`: the key with which stored secrets are encrypted."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from oxiward.errors import fail
from oxiward.operator import Operator, as_operator
from oxiward.options import DataDir

if TYPE_CHECKING:
    from oxiward_core.base.keyring import Keyring

app = typer.Typer()
group = typer.Typer(no_args_is_help=True, help="Make, rotate and bring back the key to the stored secrets.")
app.add_typer(group, name="key", rich_help_panel="Look after a ward")


@group.command()
def new() -> None:
    """Print a key for OXIWARD_SECRET_KEY, and change nothing."""
    from oxiward_core.base.keyring import new_key

    print(new_key())


@group.command()
def rotate(data_dir: DataDir = None) -> None:
    """Encrypt every secret anew, while the ward runs.

    With OXIWARD_SECRET_KEY set, its first key is used. Otherwise a new one is added to the folder's file.
    """
    from oxiward_core.base.keyring import new_key
    from oxiward_core.operations import safeguards

    with as_operator(data_dir) as operator:
        keyring = operator.database.keyring
        if not keyring.keys() and not keyring.one_machine:
            fail(safeguards.NO_KEY)
        if keyring.given:
            with operator.read() as work:
                lacking = safeguards.workers_without_first_key(work.conn, work.now)
            if lacking:
                fail(
                    f"Running workers that lack this key, and could not send alerts: {lacking}. Give each "
                    "the same OXIWARD_SECRET_KEY, restart it, and try again after 15 seconds."
                )
        else:
            keyring.add([new_key()])
            print(f"The new key is the first line of {keyring.file}. Keep a copy, apart from the backups.")
        _encrypt_all(operator, "key.rotated")


@group.command()
def add(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A kept copy of secrets/database.key.")],
    data_dir: DataDir = None,
) -> None:
    """Bring back an old key, such as after a restore without it."""
    with as_operator(data_dir) as operator:
        take_keys(file, operator.database.keyring)
        _encrypt_all(operator, "key.added")


def take_keys(file: Path, keyring: "Keyring") -> None:
    from oxiward_core.base.keyring import Keyring

    if not file.is_file() or file.stat().st_size > 65_536 or not (keys := Keyring(file=file).keys()):
        fail(f"{file} cannot be read as a key file. It should be a copy of secrets/database.key.")
    if not keyring.one_machine and (keyring.given or not keyring.keys()):
        fail("With PostgreSQL, put the key's lines in OXIWARD_SECRET_KEY, comma-separated, on every machine.")
    keyring.add(keys, first=False)


def _encrypt_all(operator: Operator, action: str) -> None:
    from oxiward_core.accounts import audit
    from oxiward_core.operations import safeguards, stored_secrets

    changed = stored_secrets.encrypt_all(operator.database)
    with operator.write() as work:
        audit.record(work, action, detail=f"{changed} secrets")
        found = stored_secrets.survey(work.conn)
    print(f"Secrets encrypted anew: {changed} of {found.total}.")
    for warning in safeguards.of_secrets(found, operator.database.keyring):
        print(warning, file=sys.stderr)
    raise typer.Exit(int(bool(found.unreadable)))
