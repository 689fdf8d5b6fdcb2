"""`oxiward reset-password` and `reset-second-factor`: the way back in for an admin who is locked out."""

import sys
from typing import Annotated

import typer

from oxiward.errors import fail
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


@app.command(rich_help_panel="Look after a ward")
def reset_second_factor(
    username: Annotated[str, typer.Argument(metavar="USERNAME", help="Whose phone and codes are lost.")],
    data_dir: DataDir = None,
) -> None:
    """Remove a person's second factor, so that they can sign in and set up another."""
    from oxiward_core.accounts import people, second_factor

    with as_operator(data_dir) as operator, operator.write() as work:
        person = people.named(work, username)
        if not person.has_second_factor:
            fail(f"{person.username} has no second factor.")
        second_factor.reset(work, person.id)
    print(f"{person.username} can now sign in with their password, and set up a new second factor.")
