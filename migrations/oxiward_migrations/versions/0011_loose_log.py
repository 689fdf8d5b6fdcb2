"""Loose readings become a log with a chain for each source, and a review names the hour that changed."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    is_postgres = op.get_bind().dialect.name == "postgresql"
    if is_postgres:
        op.execute("LOCK TABLE loose_readings")
    # Under a new name, so that a worker of 0.1.0 that was left running fails, and its frames stay in the
    # broker. Rows that it added here would be in no chain, and so lost.
    op.create_table(
        "loose_log",
        sa.Column("key", _SERIAL, primary_key=True),
        sa.Column("source", sa.BigInteger(), nullable=False),
        sa.Column("previous", sa.BigInteger()),
        sa.Column("first", sa.BigInteger(), nullable=False),
        sa.Column("last", sa.BigInteger(), nullable=False),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "loose_chains",
        sa.Column("source", _SERIAL, primary_key=True, autoincrement=False),
        sa.Column("newest", sa.BigInteger(), nullable=False),
        sa.Column("oldest", sa.BigInteger(), nullable=False),
        sa.Column("earliest", sa.BigInteger(), nullable=False),
    )
    op.execute(
        "INSERT INTO loose_log (key, source, previous, first, last, count, data) "
        "SELECT number, source, LAG(number) OVER (PARTITION BY source ORDER BY number), "
        "first, last, count, data FROM ("
        "SELECT ROW_NUMBER() OVER (ORDER BY source, first, key) AS number, source, first, last, count, data "
        "FROM loose_readings) AS numbered"
    )
    op.drop_table("loose_readings")
    op.execute(
        "INSERT INTO loose_chains (source, newest, oldest, earliest) "
        "SELECT source, MAX(key), MIN(key), MIN(first) FROM loose_log GROUP BY source"
    )
    if is_postgres:
        op.execute("SELECT setval(pg_get_serial_sequence('loose_log', 'key'), MAX(key)) FROM loose_log")
    op.add_column("reviews_due", sa.Column("hour", sa.BigInteger()))
