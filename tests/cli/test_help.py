import subprocess
import sys
from importlib.metadata import version

import typer
from typer.testing import CliRunner

from oxiward.main import app


def commands(command):
    yield command
    for inner in getattr(command, "commands", {}).values():
        yield from commands(inner)


def test_every_command_and_option_is_explained():
    for command in commands(typer.main.get_command(app)):
        assert command.help, command.name
        assert [each.name for each in command.params if not each.help] == [], command.name


def test_help_lists_the_commands_under_headings_without_loading_rich():
    code = "import sys, oxiward.main as m; m.app(['--help'], standalone_mode=False); "
    code += "print('rich' in sys.modules)"
    shown = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "Run a ward:\n  demo " in shown
    assert shown.endswith("False\n")


def test_the_version_is_printed():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"oxiward {version('oxiward')}\n"


def test_the_table_of_commands_loads_nothing_heavy():
    code = "import sys, oxiward.main; print(*{'fastapi', 'numpy', 'pydantic', 'sqlalchemy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"
