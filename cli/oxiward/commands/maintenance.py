"""oxiward backup, restore, move-to-postgres, doctor and secrets."""

from pathlib import Path
from typing import Annotated

import typer

from oxiward import options
from oxiward.errors import fail

app = typer.Typer()
_PANEL = "Look after a ward"


@app.command(rich_help_panel=_PANEL)
def backup(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A new file. It will hold patients' records: keep it safe.")
    ],
    data_dir: options.DataDir = None,
) -> None:
    """Write the whole ward to one file, while it runs."""
    from oxiward.running import store
    from oxiward_core.operations import backups
    from oxiward_migrations import migrate

    settings = options.settings_from(data_dir=data_dir)
    with options.plain_failures(), store.as_found(settings) as database:
        if not database.is_sqlite:
            store.check_version(database)
        backups.back_up(database, file, migrate)
    print(f"Backed up to {file} ({file.stat().st_size / 1e6:.1f} MB).")


@app.command(rich_help_panel=_PANEL)
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file that `oxiward backup` wrote.")],
    data_dir: options.DataDir = None,
) -> None:
    """Make a new ward from a backup, in a new folder or an empty database. Nothing is overwritten."""
    from oxiward.running import data_folder, store
    from oxiward_core.operations import backups
    from oxiward_migrations import migrate

    settings = options.settings_from(data_dir=data_dir)
    with options.plain_failures():
        if settings.database_url:
            with store.connect(settings) as database:
                backups.restore_to_database(file, database, migrate)
        else:
            with data_folder.locked(settings.data_dir):
                backups.restore_to_file(file, settings.database_file, settings.keyring(), migrate)
    print(f"Restored {file} to {'the database' if settings.database_url else settings.data_dir}.")


@app.command(rich_help_panel=_PANEL)
def move_to_postgres(
    url: Annotated[
        str | None, typer.Argument(help="An empty PostgreSQL database.", show_default="OXIWARD_DATABASE_URL")
    ] = None,
    data_dir: options.DataDir = None,
) -> None:
    """Copy a stopped SQLite ward into PostgreSQL, and check that the copy is equal."""
    from oxiward.running import data_folder, store
    from oxiward_core.operations import copying
    from oxiward_migrations import migrate

    settings = options.settings_from(data_dir=data_dir)
    url = url or settings.database_url
    if not url or not url.startswith("postgres"):
        fail("Name the new database, such as postgresql://user:password@host/name.")
    with (
        options.plain_failures(),
        store.as_found(settings.model_copy(update={"database_url": None})) as source,
        data_folder.locked(settings.data_dir),
        store.connect(settings.model_copy(update={"database_url": url})) as target,
    ):
        migrate(source)
        migrate(target)
        rows = copying.copy(source, target)
    print(f"Copied and checked {rows:,} rows. Start the ward with OXIWARD_DATABASE_URL set.")
    print(f"{settings.database_file} is left as it was: delete it once you are satisfied.")


@app.command(rich_help_panel=_PANEL)
def doctor(
    data_dir: options.DataDir = None,
    ready: Annotated[
        bool, typer.Option("--ready", help="Ask only whether frames are being stored, as a health check.")
    ] = False,
) -> None:
    """Check this installation. The exit status is 1 if something is broken."""
    from oxiward.running import doctor

    is_broken = False
    for finding in doctor.examine(options.settings_from(data_dir=data_dir), only_readiness=ready):
        print(f"{finding.level:8}{finding.text}", flush=True)
        is_broken |= finding.level == "BROKEN"
    raise typer.Exit(int(is_broken))


@app.command(rich_help_panel="Run a ward")
def secrets() -> None:
    """Print new secrets for docker-compose.yml or an outside broker, as the lines of an .env file."""
    from oxiward_core.base.ids import new_secret
    from oxiward_core.base.keyring import new_key
    from oxiward_ingest.broker.access import issuer_of, new_seed

    seed = new_seed()
    # Each begins with a letter: NATS reads a value that begins with a digit as a number.
    print(f"POSTGRES_PASSWORD={new_secret('p')}")
    print(f"OXIWARD_BROKER_PASSWORD={new_secret('b')}")
    print(f"OXIWARD_BROKER_SEED={seed}")
    print(f"OXIWARD_METRICS_TOKEN={new_secret('m')}")
    print(f"OXIWARD_SECRET_KEY={new_key()}")
    print(f"NATS_ISSUER={issuer_of(seed)}")
