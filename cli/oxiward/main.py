"""The table of commands."""

import gc
import importlib
import pkgutil
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from oxiward import commands
from oxiward.running import memory


class _Grouped(TyperGroup):
    """Plain help, with the commands under their headings. Loading Rich would double its time."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", None) or "Commands"
            sections.setdefault(heading, []).append((name, (command.help or "").partition("\n\n")[0]))
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_Grouped,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("oxiward", version("oxiward"))
        raise typer.Exit


@app.callback()
def oxiward(
    context: typer.Context,
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """A self-hosted virtual ward for pulse oximetry. Not a certified medical device."""
    gc.set_threshold(memory.COLLECT_EVERY)
    if context.invoked_subcommand in ("serve", "demo", "api", "ingest", "broker"):
        memory.import_lean_libraries()


# The help lists commands, and their panels, in the order that they are added.
_FIRST = [
    "demo",
    "serve",
    "token",
    "backup",
    "maintenance",
    "key",
    "import_file",
    "reset_password",
    "node",
    "firmware",
    "analyze",
    "lab",
]
for name in dict.fromkeys([*_FIRST, *(module.name for module in pkgutil.iter_modules(commands.__path__))]):
    app.add_typer(importlib.import_module(f"oxiward.commands.{name}").app)
