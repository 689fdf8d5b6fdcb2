"""Where each pairing's Bluetooth packets left off."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "packet_streams",
        sa.Column("pairing_id", sa.Text(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.Column("due_at", sa.BigInteger()),
        sa.PrimaryKeyConstraint("pairing_id", name="pk_packet_streams"),
        sa.ForeignKeyConstraint(
            ["pairing_id"], ["pairings.id"], name="fk_packet_streams_pairing_id", ondelete="CASCADE"
        ),
    )
    op.create_index("ix_packet_streams_due_at", "packet_streams", ["due_at"])
