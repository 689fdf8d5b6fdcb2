"""Calls and call-backs."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "contacts",
        sa.Column("key", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("by", sa.Text(), nullable=False),
        sa.Column("call_back_at", sa.BigInteger()),
        sa.PrimaryKeyConstraint("key", name="pk_contacts"),
        sa.UniqueConstraint("id", name="uq_contacts_id"),
        sa.ForeignKeyConstraint(
            ["patient_id"], ["patients.id"], name="fk_contacts_patient_id", ondelete="CASCADE"
        ),
    )
    op.create_index("ix_contacts_patient_id_key", "contacts", ["patient_id", "key"])
    op.create_table(
        "call_backs",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("due_at", sa.BigInteger(), nullable=False),
        sa.Column("by", sa.Text(), nullable=False),
        sa.Column("retry", sa.Boolean(), nullable=False),
        sa.Column("urgent", sa.Boolean(), nullable=False),
        sa.Column("watched_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_call_backs"),
        sa.ForeignKeyConstraint(
            ["patient_id"], ["patients.id"], name="fk_call_backs_patient_id", ondelete="CASCADE"
        ),
    )
    op.create_index("ix_call_backs_patient_id", "call_backs", ["patient_id"])
