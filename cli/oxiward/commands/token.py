"""`oxiward token`: API tokens, from the machine that holds the data."""

from typing import Annotated

import typer

from oxiward.errors import fail
from oxiward.operator import StaffRole, as_operator
from oxiward.options import DataDir

app = typer.Typer()
group = typer.Typer(no_args_is_help=True, help="Make, list and revoke API tokens.")
app.add_typer(group, name="token", rich_help_panel="Look after a ward")


@group.command()
def create(
    name: Annotated[str, typer.Option(help="What will use it. The audit log shows this.")],
    role: Annotated[StaffRole, typer.Option(help="What it may do.")],
    ward: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Limit a clinician token to this ward. Repeatable."),
    ] = None,
    days: Annotated[
        int | None, typer.Option(help="How many days it works. By default, until revoked.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Print a new token, and nothing else. It cannot be shown again."""
    from oxiward_core.accounts import scope, tokens

    with as_operator(data_dir, create=True) as operator, operator.write() as work:
        ward_ids = [scope.ward_named(work.conn, each) for each in ward] if ward else None
        issued = tokens.create(
            work, tokens.NewToken(name=name, role=role.value, ward_ids=ward_ids, days=days)
        )
    print(issued.token)


@group.command("list")
def list_(data_dir: DataDir = None) -> None:
    """Show each token's id, role, state, last use and name, separated by tabs."""
    from oxiward_core.accounts import tokens
    from oxiward_core.base.time_units import rfc3339
    from oxiward_core.database.paging import MAX_LIMIT, Paging

    with as_operator(data_dir) as operator, operator.write() as work:
        found = tokens.listed(work, Paging(MAX_LIMIT)).items
    for token in found:
        expired = token.expires_at is not None and token.expires_at <= work.now
        state = "revoked" if token.revoked_at else "expired" if expired else "active"
        used = rfc3339(token.used_at) if token.used_at else "never used"
        print(token.id, token.role, state, used, token.name, sep="\t")


@group.command()
def revoke(
    token_id: Annotated[str, typer.Argument(metavar="ID", help="From `oxiward token list`.")],
    data_dir: DataDir = None,
) -> None:
    """Stop a token from working, at once."""
    from oxiward_core.accounts import tokens

    if not token_id.isascii():
        fail("There is no such token.")
    with as_operator(data_dir) as operator, operator.write() as work:
        tokens.revoke(work, token_id)
