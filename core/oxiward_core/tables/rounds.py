from sqlalchemy import Column, Index, Table, Text

from oxiward_core.tables.base import Millis, metadata, of_patient, required

# Only work that leaves no other trace. A call, a check or a review ticks itself off.
round_ticks = Table(
    "round_ticks",
    metadata,
    Column("id", Text, primary_key=True),
    of_patient(index=False),
    required("task", Text),
    required("at", Millis),
    required("by", Text),
    Index(None, "patient_id", "at"),
)
