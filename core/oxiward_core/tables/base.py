from typing import Any

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, MetaData, Text

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    }
)

Millis = BigInteger
Serial = BigInteger().with_variant(Integer, "sqlite")  # SQLite counts only in a plain INTEGER key


def required(name: str, *kind: Any, **options: Any) -> Column[Any]:
    return Column(name, *kind, nullable=False, **options)


def of_patient(*, index: bool = True, nullable: bool = False, primary_key: bool = False) -> Column[str]:
    """The row goes when its patient is erased."""
    owner = ForeignKey("patients.id", ondelete="CASCADE")
    return Column("patient_id", Text, owner, index=index, nullable=nullable, primary_key=primary_key)
