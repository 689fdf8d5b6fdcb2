from sqlalchemy import JSON, BigInteger, Column, ForeignKey, Index, Integer, LargeBinary, Table, Text

from oxiward_core.tables.base import Millis, Serial, metadata, required

shards = Table(
    "shards",
    metadata,
    Column("shard", Integer, primary_key=True, autoincrement=False),
    Column("owner", Text),
    Column("lease_until", Millis),
    Column("heard_until", Millis),
    Column("listening_since", Millis),
    Column("connected_at", Millis),  # null while its owner has no line to the broker
    info={"transient": True},  # true of running processes only, so never backed up or copied
)

# Each running process says every few seconds that it is alive, and what it finds wrong.
parts = Table(
    "parts",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("worker", Text, primary_key=True),
    required("seen_at", Millis),
    Column("fault", Text),
    info={"transient": True},
)

counters = Table(
    "counters",
    metadata,
    Column("name", Text, primary_key=True),
    required("value", BigInteger),
    info={"transient": True},
)

preferences = Table(
    "preferences",
    metadata,
    Column("name", Text, primary_key=True),
    required("value", JSON),
)

# Frames that were acked and wait their turn, because their device sent more at once than its share.
waiting_frames = Table(
    "waiting_frames",
    metadata,
    Column("key", Serial, primary_key=True),
    required("pairing_id", Text, ForeignKey("pairings.id", ondelete="CASCADE")),
    required("shard", Integer),
    required("arrived_at", Millis),
    required("size", Integer),
    required("messages", LargeBinary),
    Index(None, "pairing_id", "key", "shard", "arrived_at", "size"),
)

# Devices that the broker is not to admit for a moment, while their flood drains.
barred_devices = Table(
    "barred_devices",
    metadata,
    Column("pairing_id", Text, primary_key=True),
    required("until", Millis),
    info={"transient": True},
)
