"""`oxiward reset-password`: the way back in for an admin who is locked out."""

import sys
from typing import Annotated

import typer

from oxiward.operator import as_operator
from oxiward.options import DataDir

app = typer.Typer()


@app.command(rich_help_panel="Look after a ward")
def reset_password(
    username: Annotated[str, typer.Argument(metavar="USERNAME", help="Whose password is lost.")],
    data_dir: DataDir = None,
) -> None:
    """Print a one-time link at which a person chooses a new password."""
    from oxiward_core.accounts import people

    with as_operator(data_dir) as operator, operator.write() as work:
        settings = operator.settings
        link = people.password_link(work, people.named(work, username).id, settings.url)
    print(link.url)
    if not settings.public_url:
        print(f"If the server is not at {settings.url}, put its address in place of that.", file=sys.stderr)
