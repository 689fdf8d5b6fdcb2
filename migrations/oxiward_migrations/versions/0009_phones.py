"""People's phones and duty, the mail server and SMS account, and messages that tell of several alerts."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

OWNERS = {"person_id": "people", "token_id": "api_tokens", "link_id": "home_links", "patient_id": "patients"}


def upgrade() -> None:
    _give_endpoints_owners()
    op.add_column("deliveries", sa.Column("sent_with", sa.Text()))
    op.add_column("deliveries", sa.Column("letter", sa.Text()))
    for name, column in (("sent_with", "sent_with"), ("letter", "key")):
        is_set = sa.text(f"{name} IS NOT NULL")
        op.create_index(
            f"ix_deliveries_{name}", "deliveries", [column], sqlite_where=is_set, postgresql_where=is_set
        )
    op.create_table(
        "duties",
        sa.Column("person_id", sa.Text(), sa.ForeignKey("people.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("on_duty", sa.Boolean(), nullable=False),
        sa.Column("until", sa.BigInteger()),
        sa.Column("step", sa.Integer(), nullable=False),
        sa.Column("min_severity", sa.Text(), nullable=False),
    )
    op.create_table(
        "gateways",
        sa.Column("medium", sa.Text(), primary_key=True),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("password", sa.Text()),
    )
    op.create_table(
        "push_keys",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("public_key", sa.Text(), nullable=False),
        sa.Column("private_key", sa.Text(), nullable=False),
    )
    op.create_table(
        "check_reminders",
        sa.Column(
            "patient_id", sa.Text(), sa.ForeignKey("patients.id", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("due_at", sa.BigInteger(), nullable=False),
    )


def _give_endpoints_owners() -> None:
    # SQLite adds a foreign key by dropping the table for a new one, which deletes every delivery.
    is_rebuilt = op.get_bind().dialect.name == "sqlite"
    if is_rebuilt:
        op.execute("CREATE TABLE deliveries_kept AS SELECT * FROM deliveries")
        op.execute("DELETE FROM deliveries")
    with op.batch_alter_table("endpoints") as endpoints:
        endpoints.add_column(sa.Column("purpose", sa.Text(), nullable=False, server_default="ward"))
        for name, owner in OWNERS.items():
            endpoints.add_column(sa.Column(name, sa.Text()))
            endpoints.create_foreign_key(f"fk_endpoints_{name}", owner, [name], ["id"], ondelete="CASCADE")
        endpoints.add_column(sa.Column("fingerprint", sa.Text()))
        endpoints.add_column(sa.Column("languages", sa.JSON(none_as_null=True)))
        endpoints.add_column(sa.Column("ended_at", sa.BigInteger()))
        endpoints.add_column(sa.Column("ended_because", sa.Text()))
    for name in ("purpose", *OWNERS):
        op.create_index(f"ix_endpoints_{name}", "endpoints", [name])
    if is_rebuilt:
        op.execute("INSERT INTO deliveries SELECT * FROM deliveries_kept")
        op.execute("DROP TABLE deliveries_kept")
