from sqlalchemy import BigInteger, Boolean, Column, Float, Index, Integer, LargeBinary, Table, Text, text

from oxiward_core.tables.base import Millis, Serial, metadata, of_patient, required

_UNSEALED = text("seal_at IS NOT NULL")

# One pairing, one imported file or one typed reading.
sources = Table(
    "sources",
    metadata,
    Column("key", Serial, primary_key=True),
    of_patient(),
    required("kind", Text),
    required("created_at", Millis),
    required("hidden", Boolean),
    required("rewrites", BigInteger, default=0),  # tells a packer that what it read is no longer there
    Index(None, "created_at", sqlite_where=text("hidden = 1"), postgresql_where=text("hidden")),
    sqlite_autoincrement=True,  # a key is never used twice, so nothing left behind can join a new patient
)

# Readings as they came, for a few minutes. Neither a row here nor a block crosses an hour of UTC.
# Some rows are already packed: only readings/chains.py can tell which.
loose = Table(
    "loose_log",
    metadata,
    Column("key", Serial, primary_key=True),
    required("source", BigInteger),
    Column("previous", BigInteger),  # the key of the source's row before this one
    required("first", Millis),
    required("last", Millis),
    required("count", Integer),
    required("data", LargeBinary),
)

# Where each source's loose rows are. Every batch rewrites most pages of it, so its rows must stay small.
chains = Table(
    "loose_chains",
    metadata,
    Column("source", Serial, primary_key=True, autoincrement=False),
    required("newest", BigInteger),  # the key of its last row, which exists unless it is packed
    required("oldest", BigInteger),  # rows with a lower key are packed
    required("earliest", Millis),  # no reading that is not packed is older
)

blocks = Table(
    "blocks",
    metadata,
    Column("key", Serial, primary_key=True),
    required("source", BigInteger),
    required("first", Millis),
    required("last", Millis),
    required("count", Integer),
    Column("seal_at", Millis),  # when to merge it with the rest of its hour
    # Small before large: SQLite walks a row from its start. A block of few readings has no summaries.
    Column("by_hour", LargeBinary),
    Column("by_minute", LargeBinary),
    required("data", LargeBinary),
    Index(None, "source", "first", "last", "count"),
    Index(None, "seal_at", sqlite_where=_UNSEALED, postgresql_where=_UNSEALED),
)

# Patients whose statistics are due for another look. Only added to, so that no writer waits for another.
reviews_due = Table(
    "reviews_due",
    metadata,
    Column("key", Serial, primary_key=True),
    of_patient(),
    Column("hour", Millis),  # the one that has changed; null if any may have
)

# What statistics need of one hour. It counts only while `stamp` matches the readings that are stored.
tallies = Table(
    "tallies",
    metadata,
    of_patient(primary_key=True, index=False),
    Column("hour", Millis, primary_key=True),
    required("stamp", BigInteger),
    required("data", LargeBinary),
)

# The baseline that held on a day, while `stamp` matches the tallies of the days before it.
baselines = Table(
    "baselines",
    metadata,
    of_patient(primary_key=True, index=False),
    required("stamp", Text),
    Column("spo2", Float),
)
