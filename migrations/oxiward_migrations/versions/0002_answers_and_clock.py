"""What an alert rests on and what its answer covered; and when each monitor was saved."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

VITAL = "resolved_at IS NULL AND kind IN ('spo2_low', 'pulse_high', 'pulse_low')"
FROM_A_FILE = "EXISTS (SELECT 1 FROM sources WHERE sources.key = alerts.source AND sources.kind = 'import')"
EVER_MEASURED = (
    "EXISTS (SELECT 1 FROM sources WHERE patient_id = alerts.patient_id AND sources.kind != 'typed')"
)


def upgrade() -> None:
    op.add_column("alerts", sa.Column("measured", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("alerts", sa.Column("known_at", sa.BigInteger()))
    op.add_column("alerts", sa.Column("old_until", sa.BigInteger()))
    op.add_column("monitors", sa.Column("saved_at", sa.BigInteger(), nullable=False, server_default="0"))
    op.execute(
        f"UPDATE alerts SET measured = TRUE WHERE {VITAL} "
        f"AND ({FROM_A_FILE} OR (source IS NULL AND {EVER_MEASURED}))"
    )
    op.execute(f"UPDATE alerts SET old_until = opened_at WHERE {VITAL} AND late")
    op.execute(f"UPDATE alerts SET old_until = 0 WHERE {VITAL} AND {FROM_A_FILE}")
    op.execute("UPDATE alerts SET known_at = COALESCE(acknowledged_at, opened_at) WHERE resolved_at IS NULL")
    for severity, minutes in (("urgent", 30), ("warning", 240)):
        op.execute(
            f"UPDATE alerts SET remind_at = acknowledged_at + {minutes * 60_000} "
            f"WHERE resolved_at IS NULL AND remind_at IS NULL AND severity = '{severity}'"
        )
    # Each is looked at once, and given the deadlines of the new rules.
    op.execute("UPDATE monitors SET due_at = 0")
