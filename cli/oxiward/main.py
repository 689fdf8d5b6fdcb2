"""The table of commands."""

import importlib
import pkgutil
from typing import Annotated

import typer

from oxiward import commands

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("oxiward", version("oxiward"))
        raise typer.Exit


@app.callback()
def oxiward(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """A self-hosted virtual ward for pulse oximetry. Not a certified medical device."""


# The help lists commands, and their panels, in the order that they are added.
_FIRST = [
    "demo",
    "serve",
    "token",
    "keeping",
    "import_file",
    "reset_password",
    "node",
    "firmware",
    "analyze",
    "lab",
]
for name in dict.fromkeys([*_FIRST, *(module.name for module in pkgutil.iter_modules(commands.__path__))]):
    app.add_typer(importlib.import_module(f"oxiward.commands.{name}").app)
