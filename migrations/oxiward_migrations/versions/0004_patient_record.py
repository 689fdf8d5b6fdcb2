"""What an ambulance call needs, and a search that ignores accents and spacing."""

import sqlalchemy as sa
from alembic import op

from oxiward_core.care import patient_search

revision = "0004"
down_revision = "0003"

TEXTS = (
    "address",
    "next_of_kin",
    "next_of_kin_phone",
    "carer",
    "carer_phone",
    "gp",
    "gp_phone",
    "language",
    "conditions",
    "allergies",
    "oxygen_details",
    "escalation_plan",
    "search_number",
    "search_phones",
)


def upgrade() -> None:
    for name in TEXTS:
        op.add_column("patients", sa.Column(name, sa.Text(), nullable=False, server_default=""))
    op.add_column("patients", sa.Column("illness_began_on", sa.Date()))
    _index_patients(op.get_bind())


def _index_patients(conn: sa.Connection) -> None:
    update = sa.text(
        "UPDATE patients SET search_text = :search_text, search_number = :search_number, "
        "search_phones = :search_phones WHERE id = :id"
    )
    for row in conn.execute(sa.text("SELECT id, name, record_number, phone FROM patients")).mappings().all():
        conn.execute(update, {"id": row["id"], **patient_search.keys(dict(row))})
