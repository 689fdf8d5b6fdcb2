"""oxiward broker: NATS alone, for layouts in which `serve` does not run it."""

from pathlib import Path
from typing import Annotated

import typer

from oxiward import options
from oxiward.errors import fail

app = typer.Typer()


@app.command(rich_help_panel="Run a ward")
def broker(
    config: Annotated[Path, typer.Option(help="A NATS configuration, such as deploy/nats/single.conf.")],
) -> None:
    """Run the broker alone. It is restarted after a full disk, and takes up a renewed certificate."""
    import os

    from oxiward.running import logs, own_broker
    from oxiward.supervisor import Program, Supervisor
    from oxiward_ingest.broker.config import binary

    def named(variable: str) -> Path | None:
        return Path(os.environ[variable].strip("\"'")) if os.environ.get(variable) else None

    if not config.is_file():
        fail(f"--config names {config}, which is not a file.")
    if (store := named("NATS_STORE")) is None:
        fail("Set NATS_STORE to the folder in which the broker keeps its files.")
    settings = options.settings_from(data_dir=store, tls_cert=named("NATS_CERT"), tls_key=named("NATS_KEY"))
    with options.plain_failures():
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        child = Program("broker", own_broker.Launcher(binary(settings), config, settings))
    logs.configure(settings)
    Supervisor(settings, [child], lambda _name: None).run(lambda: None)
