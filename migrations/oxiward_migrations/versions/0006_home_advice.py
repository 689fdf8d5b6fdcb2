"""Checks sent from a phone, and a ward's own profile."""

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    pass
