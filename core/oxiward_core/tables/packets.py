from sqlalchemy import Column, ForeignKey, LargeBinary, Table, Text

from oxiward_core.tables.base import Millis, metadata, required

# Where a pairing's Bluetooth packets left off, so that any process can take the next request.
packet_streams = Table(
    "packet_streams",
    metadata,
    Column("pairing_id", Text, ForeignKey("pairings.id", ondelete="CASCADE"), primary_key=True),
    required("state", LargeBinary),
    Column("due_at", Millis, index=True),  # when an unfinished spot check is given up
)
