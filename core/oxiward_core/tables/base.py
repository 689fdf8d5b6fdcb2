import secrets
from typing import Any
from weakref import WeakKeyDictionary

from sqlalchemy import BigInteger, Column, Dialect, ForeignKey, Integer, MetaData, Text, TypeDecorator

from oxiward_core.base.keyring import Keyring, Unreadable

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

# Each engine has a dialect of its own, which is all that a column's type is told of its database.
keyrings: WeakKeyDictionary[Dialect, Keyring] = WeakKeyDictionary()


class Secret(TypeDecorator[str | Unreadable]):
    """Text that is stored encrypted. Reading never fails: without its key, the value is an `Unreadable`.

    Health names a lost one by `what`, followed by the value of `named_by`: a "table.column" of this table
    or of one that it refers to, and never a patient's name. Equal secrets are not stored alike, so look a
    row up by a digest. In a migration the column is plain `Text`.
    """

    impl = Text
    cache_ok = True

    def __init__(self, what: str, named_by: str | None = None) -> None:
        super().__init__()
        self.what, self.named_by = what, named_by

    def process_bind_param(self, value: str | Unreadable | None, dialect: Dialect) -> str | None:
        if isinstance(value, Unreadable):
            return value.stored
        return value and keyrings[dialect].encrypt(value)  # an empty one has nothing to lose with the key

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | Unreadable | None:
        return None if value is None else keyrings[dialect].decrypt(value)


def new_revision() -> int:
    """Random, and not a count or a time: those come again when a clock or a database goes back.

    It is small enough that millions can be summed in 64 bits.
    """
    return secrets.randbits(40)


def required(name: str, *kind: Any, **options: Any) -> Column[Any]:
    return Column(name, *kind, nullable=False, **options)


def of_patient(*, index: bool = True, nullable: bool = False, primary_key: bool = False) -> Column[str]:
    """The row goes when its patient is erased."""
    owner = ForeignKey("patients.id", ondelete="CASCADE")
    return Column("patient_id", Text, owner, index=index, nullable=nullable, primary_key=primary_key)
