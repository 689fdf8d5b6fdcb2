from sqlalchemy import JSON, Column, Table, Text

from oxiward_core.tables.base import Millis, metadata, of_patient, required

# A row for each discharge. The present stay is in `patients` alone.
past_stays = Table(
    "past_stays",
    metadata,
    Column("id", Text, primary_key=True),
    of_patient(),
    required("admitted_at", Millis),
    required("discharged_at", Millis, index=True),
    required("discharged_by", Text),
    Column("ward_id", Text),  # no foreign key: the stay stays that ward's after the ward is deleted
    Column("ward_name", Text),
    Column("outcome", Text),
    required("letter_text", Text),
    required("reason", Text),
    Column("care", JSON(none_as_null=True)),
    required("left_open", JSON),
)
