"""Second factors, single sign-on and the log of backups. `migrate` encrypts secrets after any revision."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def _person() -> sa.Column[str]:
    owner = sa.ForeignKey("people.id", ondelete="CASCADE")
    return sa.Column("person_id", sa.Text(), owner, primary_key=True)


def upgrade() -> None:
    op.add_column(
        "sessions", sa.Column("set_up_only", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.add_column("people", sa.Column("issuer", sa.Text()))
    op.add_column("people", sa.Column("subject", sa.Text()))
    op.create_index("ix_people_issuer_subject", "people", ["issuer", "subject"], unique=True)
    op.create_table(
        "second_factors",
        _person(),
        sa.Column("secret", sa.Text()),
        sa.Column("used_step", sa.BigInteger(), nullable=False),
        sa.Column("offered", sa.Text()),
        sa.Column("offered_until", sa.BigInteger()),
    )
    op.create_table("recovery_codes", _person(), sa.Column("digest", sa.Text(), primary_key=True))
    op.create_table(
        "sign_on_groups",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), nullable=False, unique=True),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("ward_ids", sa.JSON(none_as_null=True)),
    )
    op.create_table(
        "backup_runs",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("scheduled", sa.Boolean(), nullable=False),
        sa.Column("started_at", sa.BigInteger(), nullable=False),
        sa.Column("finished_at", sa.BigInteger()),
        sa.Column("file", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger()),
        sa.Column("encrypted", sa.Boolean(), nullable=False),
        sa.Column("fault", sa.Text()),
    )
