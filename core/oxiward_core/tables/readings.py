from sqlalchemy import BigInteger, Boolean, Column, Index, LargeBinary, Table, Text

from oxiward_core.tables.base import Millis, Serial, metadata, of_patient, required

# One pairing, one imported file or one typed reading.
sources = Table(
    "sources",
    metadata,
    Column("key", Serial, primary_key=True),
    of_patient(),
    required("kind", Text),
    required("created_at", Millis),
    required("hidden", Boolean),
    sqlite_autoincrement=True,  # a key is never used twice, so nothing left behind can join a new patient
)

blocks = Table(
    "blocks",
    metadata,
    Column("key", Serial, primary_key=True),
    required("source", BigInteger),
    required("first", Millis),
    required("last", Millis),
    required("data", LargeBinary),
    Index(None, "source", "last"),
)
