"""What an ambulance call needs, a search that ignores accents and spacing, and past stays."""

import sqlalchemy as sa
from alembic import op

from oxiward_core.base.ids import new_id
from oxiward_core.care import patient_search

revision = "0004"
down_revision = "0003"

TEXTS = (
    "address",
    "way_in",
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
    op.add_column(
        "care_events", sa.Column("in_letter", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    past_stays = op.create_table(
        "past_stays",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("admitted_at", sa.BigInteger(), nullable=False),
        sa.Column("discharged_at", sa.BigInteger(), nullable=False),
        sa.Column("discharged_by", sa.Text(), nullable=False),
        sa.Column("ward_id", sa.Text()),
        sa.Column("ward_name", sa.Text()),
        sa.Column("outcome", sa.Text()),
        sa.Column("letter_text", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("care", sa.JSON(none_as_null=True)),
        sa.Column("left_open", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["patient_id"], ["patients.id"], name=op.f("fk_past_stays_patient_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_past_stays")),
    )
    for name in ("patient_id", "discharged_at"):
        op.create_index(op.f(f"ix_past_stays_{name}"), "past_stays", [name])
    _index_patients(op.get_bind())
    op.bulk_insert(past_stays, _stays_on_the_timeline(op.get_bind()))


def _index_patients(conn: sa.Connection) -> None:
    update = sa.text(
        "UPDATE patients SET search_text = :search_text, search_number = :search_number, "
        "search_phones = :search_phones WHERE id = :id"
    )
    for row in conn.execute(sa.text("SELECT id, name, record_number, phone FROM patients")).mappings().all():
        conn.execute(update, {"id": row["id"], **patient_search.keys(dict(row))})


def _stays_on_the_timeline(conn: sa.Connection) -> list[dict[str, object]]:
    """The timeline does not say in which ward an earlier stay was, so it is given the patient's last."""
    discharges = sa.text("""
        SELECT event.patient_id, event.at AS discharged_at, event."by" AS discharged_by,
            patients.ward_id, wards.name AS ward_name,
            CASE WHEN event.at = patients.discharged_at THEN patients.admitted_at ELSE COALESCE((
                SELECT MAX(began.at) FROM care_events AS began
                WHERE began.patient_id = event.patient_id AND began.at < event.at
                    AND began.type IN ('patient.admitted', 'patient.readmitted')
            ), event.at) END AS admitted_at
        FROM care_events AS event
        JOIN patients ON patients.id = event.patient_id
        LEFT JOIN wards ON wards.id = patients.ward_id
        WHERE event.type = 'patient.discharged'
    """)
    blank: dict[str, object] = {"letter_text": "", "reason": "", "left_open": []}
    return [{"id": new_id(), **row._asdict(), **blank} for row in conn.execute(discharges)]
