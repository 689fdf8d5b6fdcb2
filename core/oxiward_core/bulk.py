"""For the two statements that run once a frame, on which SQLAlchemy spends more than the database does."""

from collections.abc import Sequence

from sqlalchemy import Connection


def execute(conn: Connection, sql: str, rows: Sequence[tuple[object, ...]]) -> None:
    """`sql` has a ? for each value of a row. Values go to the driver as they are."""
    if rows:
        conn.exec_driver_sql(sql if conn.dialect.name == "sqlite" else sql.replace("?", "%s"), rows)
