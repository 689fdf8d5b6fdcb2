"""Checks sent from a phone, and a ward's own profile."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("wards", sa.Column("default_profile", sa.Text()))
    op.add_column("observations", sa.Column("key", sa.Text()))
    op.add_column(
        "observations", sa.Column("time_estimated", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.create_index(op.f("ix_observations_key"), "observations", ["key", "patient_id"], unique=True)
