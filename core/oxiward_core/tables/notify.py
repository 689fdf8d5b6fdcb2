from sqlalchemy import JSON, Boolean, Column, ForeignKey, Index, Integer, Table, Text, text

from oxiward_core.tables.base import Millis, Secret, Serial, metadata, of_patient, required

_PENDING = text("due_at IS NOT NULL")
_CLAIMED = text("claimed_by IS NOT NULL")
_FINISHED = text("finished_at IS NOT NULL")
_SEALED = text("letter IS NOT NULL")
_CARRIED = text("sent_with IS NOT NULL")

# By `purpose`: "ward" is what an admin has set up, "phone" a clinician's own, "home" a patient's or a
# carer's, and "links" stands in the log for the mail server or the SMS account.
endpoints = Table(
    "endpoints",
    metadata,
    Column("id", Text, primary_key=True),
    required("name", Text),
    required("kind", Text),
    required("service", Text),
    required("url", Secret("the address of the endpoint", "endpoints.name")),
    required("masked_url", Text),
    Column("secret", Secret("the signing secret of the endpoint", "endpoints.name")),
    Column("old_secret", Secret("the former signing secret of the endpoint", "endpoints.name")),
    Column("old_secret_until", Millis),
    Column("ward_id", Text, ForeignKey("wards.id", ondelete="CASCADE")),
    required("min_severity", Text),
    required("step", Integer),
    required("include_names", Boolean),
    required("enabled", Boolean),
    required("created_at", Millis),
    required("purpose", Text, server_default="ward", index=True),
    Column("person_id", Text, ForeignKey("people.id", ondelete="CASCADE"), index=True),
    Column("token_id", Text, ForeignKey("api_tokens.id", ondelete="CASCADE"), index=True),
    Column("link_id", Text, ForeignKey("home_links.id", ondelete="CASCADE"), index=True),
    of_patient(nullable=True),
    Column("fingerprint", Text),
    Column("languages", JSON(none_as_null=True)),  # those of the browser that subscribed
    Column("ended_at", Millis),
    Column("ended_because", Text),
)

duties = Table(
    "duties",
    metadata,
    Column("person_id", Text, ForeignKey("people.id", ondelete="CASCADE"), primary_key=True),
    required("on_duty", Boolean),
    Column("until", Millis),
    required("step", Integer),
    required("min_severity", Text),
)

gateways = Table(
    "gateways",
    metadata,
    Column("medium", Text, primary_key=True),
    required("settings", JSON),
    Column("password", Secret("the password for sending", "gateways.medium")),
)

push_keys = Table(
    "push_keys",
    metadata,
    Column("id", Text, primary_key=True),
    required("public_key", Text),
    required("private_key", Secret("the key that signs pushes")),
)

# The latest time for a spot check that has been dealt with, by a reminder or for want of a need of one.
check_reminders = Table(
    "check_reminders",
    metadata,
    of_patient(primary_key=True, index=False),
    required("due_at", Millis),
)

# Notifiers that are running. Deleting a silent one frees whatever it had claimed.
notifiers = Table(
    "notifiers",
    metadata,
    Column("id", Text, primary_key=True),
    required("seen_at", Millis),
)

# The outbox while `due_at` is set, and the delivery log afterwards.
deliveries = Table(
    "deliveries",
    metadata,
    Column("key", Serial, primary_key=True),
    required("id", Text, unique=True),
    required("endpoint_id", Text, ForeignKey("endpoints.id", ondelete="CASCADE")),
    of_patient(nullable=True),
    Column("alert_id", Text),  # no foreign key: the end of a withdrawn alert must still go out
    required("type", Text),
    required("notice", Text),
    required("created_at", Millis),
    required("queued_at", Millis),
    required("state", Text),
    Column("due_at", Millis),
    required("retrying", Boolean),
    Column("claimed_by", Text, ForeignKey("notifiers.id", ondelete="SET NULL")),
    required("failures", Integer),  # since it was last queued
    required("attempt_count", Integer),
    required("attempts", JSON),
    Column("finished_at", Millis),
    Column("sent_with", Text),  # the delivery whose message tells of this one too; then `due_at` is never set
    Column("letter", Secret("a link that waits to be sent")),
    Index("ix_deliveries_letter", "key", sqlite_where=_SEALED, postgresql_where=_SEALED),
    Index(None, "sent_with", sqlite_where=_CARRIED, postgresql_where=_CARRIED),
    Index(None, "alert_id", "endpoint_id", "key"),
    Index(None, "endpoint_id", "key"),
    Index(None, "endpoint_id", "retrying", "due_at", "key", sqlite_where=_PENDING, postgresql_where=_PENDING),
    Index(None, "endpoint_id", "state", "finished_at", sqlite_where=_FINISHED, postgresql_where=_FINISHED),
    Index(None, "claimed_by", sqlite_where=_CLAIMED, postgresql_where=_CLAIMED),
    sqlite_autoincrement=True,  # an answer to an erased delivery must not be taken for a new one's
)
