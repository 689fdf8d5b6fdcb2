"""Messages and the daily round."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

UNREAD = sa.text("read_at IS NULL")
# Nothing says that anyone read the notes of those still on the ward, so they begin unread.
NOTES_FROM_HOME = """
    INSERT INTO messages (id, patient_id, at, from_home, "by", by_role, text, observation_id)
    SELECT o.id, o.patient_id, o.recorded_at, TRUE, o."by", o.by_role, o.note, o.id
    FROM observations o JOIN patients p ON p.id = o.patient_id
    WHERE o.by_role IN ('patient', 'carer') AND o.note != '' AND o.struck_at IS NULL
      AND p.discharged_at IS NULL AND o.recorded_at >= p.admitted_at
    ORDER BY o.recorded_at
"""


def upgrade() -> None:
    op.create_table(
        "messages",
        sa.Column("key", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("from_home", sa.Boolean(), nullable=False),
        sa.Column("by", sa.Text(), nullable=False),
        sa.Column("by_role", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("observation_id", sa.Text()),
        sa.Column("read_at", sa.BigInteger()),
        sa.Column("read_by", sa.Text()),
        sa.Column("read_by_role", sa.Text()),
        sa.PrimaryKeyConstraint("key", name="pk_messages"),
        sa.UniqueConstraint("id", name="uq_messages_id"),
        _of_patient("messages"),
    )
    op.create_index("ix_messages_patient_id", "messages", ["patient_id"])
    op.create_index(
        "ix_messages_unread",
        "messages",
        ["patient_id", "from_home"],
        sqlite_where=UNREAD,
        postgresql_where=UNREAD,
    )
    op.execute(NOTES_FROM_HOME)
    op.create_table(
        "round_ticks",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("task", sa.Text(), nullable=False),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("by", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_round_ticks"),
        _of_patient("round_ticks"),
    )
    op.create_index("ix_round_ticks_patient_id_at", "round_ticks", ["patient_id", "at"])


def _of_patient(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(
        ["patient_id"], ["patients.id"], name=f"fk_{table}_patient_id", ondelete="CASCADE"
    )
