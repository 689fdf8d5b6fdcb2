from sqlalchemy import JSON, Column, Integer, Table, Text

from oxiward_core.tables.base import Millis, metadata, required

shards = Table(
    "shards",
    metadata,
    Column("shard", Integer, primary_key=True, autoincrement=False),
    Column("owner", Text),
    Column("lease_until", Millis),
    Column("heard_until", Millis),
    Column("listening_since", Millis),
)

preferences = Table(
    "preferences",
    metadata,
    Column("name", Text, primary_key=True),
    required("value", JSON),
)
