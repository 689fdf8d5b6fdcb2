"""What lets a live ward list learn cheaply what has changed."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

PAUSED = sa.text("paused_until IS NOT NULL")
UNSEEN = sa.text("resolved_at IS NOT NULL AND acknowledged_at IS NULL")


def upgrade() -> None:
    for table in ("patients", "monitors"):
        op.add_column(table, sa.Column("revision", sa.BigInteger(), server_default="0", nullable=False))
    op.create_index("ix_patients_revision", "patients", ["revision"])
    op.create_index(
        "ix_patients_paused_until", "patients", ["paused_until"], sqlite_where=PAUSED, postgresql_where=PAUSED
    )
    op.create_index(
        "ix_alerts_ended_unseen",
        "alerts",
        ["kind", "patient_id"],
        sqlite_where=UNSEEN,
        postgresql_where=UNSEEN,
    )
