"""oxiward move-to-postgres, doctor and secrets."""

from typing import Annotated

import typer

from oxiward import options
from oxiward.errors import fail

app = typer.Typer()
_PANEL = "Look after a ward"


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
    if not settings.secret_key:
        print(f"Other machines need the lines of {source.keyring.file} as OXIWARD_SECRET_KEY.")
    print(f"{settings.database_file} is left as it was: delete it once you are satisfied.")


@app.command(rich_help_panel=_PANEL)
def doctor(
    data_dir: options.DataDir = None,
    ready: Annotated[
        bool, typer.Option("--ready", help="Check only that readings are being stored.")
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
