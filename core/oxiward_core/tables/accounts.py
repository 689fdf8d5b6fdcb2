from typing import Any

from sqlalchemy import JSON, BigInteger, Boolean, Column, ForeignKey, Index, Table, Text, false

from oxiward_core.tables.base import Millis, Secret, Serial, metadata, of_patient, required


def _of_person(**options: Any) -> Column[str]:
    return Column("person_id", Text, ForeignKey("people.id", ondelete="CASCADE"), index=True, **options)


people = Table(
    "people",
    metadata,
    Column("id", Text, primary_key=True),
    required("username", Text, unique=True),
    required("name", Text),
    required("role", Text),
    Column("ward_ids", JSON(none_as_null=True)),  # null is every ward
    Column("password_hash", Text),  # null until the invitation is accepted
    required("active", Boolean),
    required("simulated", Boolean),
    required("created_at", Millis),
    Column("signed_in_at", Millis),
    Column("issuer", Text),  # with the subject, whom an OpenID provider vouches for
    Column("subject", Text),
    Index(None, "issuer", "subject", unique=True),
)

second_factors = Table(
    "second_factors",
    metadata,
    Column("person_id", Text, ForeignKey("people.id", ondelete="CASCADE"), primary_key=True),
    Column("secret", Secret("the second factor of", "people.name")),  # null until one is confirmed
    required("used_step", BigInteger),  # no code from this step or before works again
    Column("offered", Secret("the unfinished second factor of", "people.name")),
    Column("offered_until", Millis),
)

recovery_codes = Table(
    "recovery_codes",
    metadata,
    Column("person_id", Text, ForeignKey("people.id", ondelete="CASCADE"), primary_key=True),
    Column("digest", Text, primary_key=True),
)

sign_on_groups = Table(
    "sign_on_groups",
    metadata,
    Column("id", Text, primary_key=True),
    required("name", Text, unique=True),
    required("role", Text),
    Column("ward_ids", JSON(none_as_null=True)),  # null is every ward
)

api_tokens = Table(
    "api_tokens",
    metadata,
    Column("id", Text, primary_key=True),
    required("digest", Text, unique=True),
    required("name", Text),
    required("role", Text),
    Column("ward_ids", JSON(none_as_null=True)),  # null is every ward
    required("created_by", Text),
    required("created_at", Millis),
    Column("expires_at", Millis),
    Column("used_at", Millis),
    Column("revoked_at", Millis),
)

staff_links = Table(
    "staff_links",
    metadata,
    Column("digest", Text, primary_key=True),
    required("purpose", Text),
    _of_person(),  # null while the first admin does not exist yet
    required("expires_at", Millis),
)

home_links = Table(
    "home_links",
    metadata,
    Column("id", Text, primary_key=True),
    required("digest", Text, unique=True),
    of_patient(),
    required("role", Text),
    required("name", Text),
    required("created_by", Text),  # a person, a token, or the patient's own link
    required("created_at", Millis),
    required("expires_at", Millis),
    Column("used_at", Millis),
    Column("revoked_at", Millis),
)

sessions = Table(
    "sessions",
    metadata,
    Column("id", Text, primary_key=True),
    required("digest", Text, unique=True),
    _of_person(),
    Column("link_id", Text, ForeignKey("home_links.id", ondelete="CASCADE"), index=True),
    required("kind", Text),
    required("created_at", Millis),
    required("used_at", Millis),
    required("expires_at", Millis),
    required("set_up_only", Boolean, server_default=false()),  # it began without a required second factor
)

known_browsers = Table(
    "known_browsers",
    metadata,
    Column("digest", Text, primary_key=True),
    _of_person(primary_key=True),
    required("expires_at", Millis),
)

failed_tries = Table(
    "failed_tries",
    metadata,
    Column("digest", Text, primary_key=True),
    required("forgiven_at", Millis),
)

# No foreign keys, and no patient's name: the log outlives an erased record.
# Triggers that the first migration makes keep it append-only.
audit_log = Table(
    "audit_log",
    metadata,
    Column("key", Serial, primary_key=True),
    required("at", Millis),
    required("actor_id", Text),
    required("actor_name", Text),
    required("action", Text),
    Column("patient_id", Text, index=True),
    required("detail", Text),
    Index(None, "actor_id", "at"),
)
