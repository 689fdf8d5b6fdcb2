from sqlalchemy import BigInteger, Boolean, Column, Table, Text

from oxiward_core.tables.base import Millis, metadata, required

# A restored ward starts with none, so that it neither vouches for its predecessor's files nor deletes them.
backup_runs = Table(
    "backup_runs",
    metadata,
    Column("id", Text, primary_key=True),
    required("scheduled", Boolean),
    required("started_at", Millis),
    Column("finished_at", Millis),
    required("file", Text),
    Column("size", BigInteger),  # null unless it was written and passed its test restore
    required("encrypted", Boolean),
    Column("fault", Text),
    info={"transient": True},
)
