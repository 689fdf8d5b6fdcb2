from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Float,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    text,
)

from oxiward_core.tables.base import Millis, Serial, metadata, new_revision, of_patient, required

_PAUSED = text("paused_until IS NOT NULL")

wards = Table(
    "wards",
    metadata,
    Column("id", Text, primary_key=True),
    required("name", Text, unique=True),
    required("phone", Text),
    Column("default_profile", Text),
)

patients = Table(
    "patients",
    metadata,
    Column("id", Text, primary_key=True),
    required("name", Text),
    required("search_text", Text),  # the name, folded: see care/patient_search.py
    Column("record_number", Text, unique=True),
    Column("birth_date", Date),
    required("phone", Text),
    required("timezone", Text),
    Column("ward_id", Text, ForeignKey("wards.id"), index=True),
    required("profile", Text),
    required("own_limits", JSON),  # only those that differ from the profile
    required("on_oxygen", Boolean),
    required("hypercapnic", Boolean),
    required("monitoring", Text),
    required("spot_check_times", JSON),
    required("notes", Text),
    required("simulated", Boolean),
    required("admitted_at", Millis),
    Column("review_due_at", Millis),
    Column("paused_until", Millis),
    Column("discharged_at", Millis),
    required("address", Text, server_default=""),
    required("way_in", Text, server_default=""),
    required("next_of_kin", Text, server_default=""),
    required("next_of_kin_phone", Text, server_default=""),
    required("carer", Text, server_default=""),
    required("carer_phone", Text, server_default=""),
    required("gp", Text, server_default=""),
    required("gp_phone", Text, server_default=""),
    required("language", Text, server_default=""),
    required("conditions", Text, server_default=""),
    required("allergies", Text, server_default=""),
    required("oxygen_details", Text, server_default=""),
    required("escalation_plan", Text, server_default=""),
    required("search_number", Text, server_default=""),
    required("search_phones", Text, server_default=""),
    Column("illness_began_on", Date),
    # Every statement that writes a record renews it. The index is a narrow copy, for summing.
    required(
        "revision", BigInteger, default=new_revision, onupdate=new_revision, server_default="0", index=True
    ),
    Index(None, "paused_until", sqlite_where=_PAUSED, postgresql_where=_PAUSED),
)

# What the rules remember of a patient. The other columns are derived from `state`, for SQL to sort by.
monitors = Table(
    "monitors",
    metadata,
    of_patient(primary_key=True, index=False),
    required("shard", Integer),
    required("state", LargeBinary),
    required("concern", Integer),
    Column("spo2", Float),
    Column("fresh_until", Millis),
    Column("due_at", Millis),  # no index: it moves with every frame, and a scan is cheaper
    required(
        "saved_at", Millis, server_default="0"
    ),  # in the future only if the server's clock has been set back
    required("revision", BigInteger, server_default="0"),  # see database/revisions.py
)

care_events = Table(
    "care_events",
    metadata,
    Column("id", Text, primary_key=True),
    of_patient(),
    required("at", Millis),
    required("type", Text),
    required("by", Text),
    required("text", Text),
    required("in_letter", Boolean, server_default="0"),
)

pairing_codes = Table(
    "pairing_codes",
    metadata,
    Column("digest", Text, primary_key=True),
    of_patient(),
    required("seed", Text),
    required("expires_at", Millis),
    Column("pairing_id", Text),
    Column("link_id", Text),  # the home link that asked for it, if staff did not
)

pairings = Table(
    "pairings",
    metadata,
    Column("id", Text, primary_key=True),
    of_patient(),
    required("shard", Integer),
    required("hardware_id", Text, index=True),
    required("password_digest", Text),
    required("paired_at", Millis),
    Column("ended_at", Millis),
    Column("calibration", JSON(none_as_null=True)),
    required("stream_wave", Boolean),
    Column("checked_in_at", Millis),
    required("report", JSON),
    required("unreadable_count", BigInteger),
    Column("link_id", Text),  # that of its code
)

unreadable_frames = Table(
    "unreadable_frames",
    metadata,
    Column("key", Serial, primary_key=True),
    required("pairing_id", Text, ForeignKey("pairings.id", ondelete="CASCADE"), index=True),
    required("at", Millis),
    required("reason", Text),
    required("size", Integer),
    required("payload", LargeBinary),
)

waves = Table(
    "waves",
    metadata,
    of_patient(primary_key=True, index=False),
    Column("start", Millis, primary_key=True),
    required("rate", Float),
    required("samples", LargeBinary),
    Column("expires_at", Millis, index=True),  # null once an alert is known to need it
)
