"""Which home link a pairing was made through."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    for table in ("pairing_codes", "pairings"):
        op.add_column(table, sa.Column("link_id", sa.Text()))
