"""oxiward serve, and its parts run alone: api, ingest and migrate."""

import sys

import typer

from oxiward import options

app = typer.Typer()


@app.command(rich_help_panel="Run a ward")
def serve(
    data_dir: options.DataDir = None,
    host: options.Host = None,
    port: options.Port = None,
    mqtt_port: options.MqttPort = None,
    public_url: options.PublicUrl = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Run a whole ward on this machine, until it is stopped.

    Every flag is also a setting: --data-dir is OXIWARD_DATA_DIR, and so on.
    """
    from oxiward.running import processes

    processes.serve(
        options.settings_from(
            data_dir=data_dir,
            host=host,
            port=port,
            mqtt_port=mqtt_port,
            public_url=public_url,
            tls_cert=tls_cert,
            tls_key=tls_key,
        )
    )


@app.command(rich_help_panel="Run a ward")
def api(
    data_dir: options.DataDir = None,
    host: options.Host = None,
    port: options.Port = None,
    public_url: options.PublicUrl = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Run the pages and the API alone. Several can share a PostgreSQL database."""
    from oxiward.running import processes

    processes.api(
        options.settings_from(
            data_dir=data_dir, host=host, port=port, public_url=public_url, tls_cert=tls_cert, tls_key=tls_key
        )
    )


@app.command(rich_help_panel="Run a ward")
def ingest(data_dir: options.DataDir = None) -> None:
    """Run a worker alone, which stores readings, raises alerts and sends them.

    It uses the broker at OXIWARD_BROKER_URL. Several workers share the patients between them.
    """
    from oxiward.running import processes

    processes.ingest(options.settings_from(data_dir=data_dir))


@app.command(rich_help_panel="Run a ward")
def migrate(data_dir: options.DataDir = None) -> None:
    """Create the database's tables, or bring them up to date."""
    from oxiward.running import store
    from oxiward_core.operations import safeguards, stored_secrets

    settings = options.settings_from(data_dir=data_dir)
    with options.plain_failures(), store.migrated(settings) as database, database.read() as conn:
        print("The database is up to date.")
        for warning in safeguards.of_secrets(stored_secrets.survey(conn), database.keyring):
            print(warning, file=sys.stderr)
