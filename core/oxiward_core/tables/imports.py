from sqlalchemy import JSON, Column, Index, Integer, Table, Text, text

from oxiward_core.tables.base import Millis, metadata, of_patient, required

_UNFINISHED = text("saved_at IS NULL")

imports = Table(
    "imports",
    metadata,
    Column("id", Text, primary_key=True),
    of_patient(),
    required("file_name", Text),
    required("by", Text),
    required("sources", JSON),
    required("touched_at", Millis),  # moves while it is being saved, so that an abandoned one can be told
    Column("saved_at", Millis),
    Column("first", Millis),
    Column("last", Millis),
    Column("imported", Integer),
    Column("duplicates", Integer),
    Column("skipped", Integer),
    Column("episodes", Integer),
    Column("undone_at", Millis),
    Column("undone_by", Text),
    Index(
        "uq_imports_one_at_a_time",
        "patient_id",
        unique=True,
        sqlite_where=_UNFINISHED,
        postgresql_where=_UNFINISHED,
    ),
)
