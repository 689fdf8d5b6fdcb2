"""The table of commands."""

import importlib
import pkgutil

import typer

from oxiward import commands

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def oxiward() -> None:
    """A self-hosted virtual ward for pulse oximetry. Not a certified medical device."""


for module in pkgutil.iter_modules(commands.__path__):
    app.add_typer(importlib.import_module(f"oxiward.commands.{module.name}").app)
