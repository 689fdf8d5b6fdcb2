"""oxiward demo."""

from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from oxiward import options

if TYPE_CHECKING:
    from oxiward_core.base.settings import Settings
    from oxiward_core.database import Database

app = typer.Typer()


@app.command(rich_help_panel="Run a ward")
def demo(
    data_dir: Annotated[Path | None, typer.Option(help="An empty folder to use and keep, instead.")] = None,
    host: options.Host = None,
    port: options.Port = None,
    mqtt_port: options.MqttPort = None,
    public_url: options.PublicUrl = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Run a ward of simulated patients, in a folder that is thrown away afterwards."""
    from oxiward.running import processes
    from oxiward.supervisor import Child
    from oxiward_lab.demo import nodes

    # Whatever the environment says, simulated patients never reach a real ward's database, broker or backups.
    apart = dict.fromkeys(("database_url", "broker_url", "backup_dir", "heartbeat_url"))
    with nullcontext(data_dir) if data_dir else TemporaryDirectory(prefix="oxiward-demo-") as folder:
        settings = options.settings_from(
            data_dir=Path(folder),
            host=host,
            port=port,
            mqtt_port=mqtt_port,
            public_url=public_url,
            tls_cert=tls_cert,
            tls_key=tls_key,
        )
        extra = [Child("patients", nodes.run)]
        processes.serve(settings.model_copy(update=apart), before=_stage, when_ready=_announce, extra=extra)


def _stage(settings: "Settings", database: "Database") -> None:
    import msgspec

    from oxiward.running import data_folder
    from oxiward_core.times import system_clock
    from oxiward_lab.demo import history, nodes

    print("Admitting simulated patients...", flush=True)
    with database.write() as conn:
        staged = history.stage(conn, system_clock())
    data_folder.write_private(nodes.staged_file(settings), msgspec.json.encode(staged).decode())


def _announce(settings: "Settings", _database: "Database") -> None:
    from oxiward_lab.demo import nodes

    staged = nodes.load(settings)
    print(
        f"\nSign in to the ward list: {settings.url}{staged.sign_in_path}\n"
        f"A patient's own page (use a private window): {settings.url}{staged.home_path}\n"
        "\nSimulated patient 02 falls below 94% within a minute. Ctrl-C stops the demo.",
        flush=True,
    )
