"""A spreadsheet's patients are enrolled together, or not at all."""

from datetime import date
from pathlib import Path
from typing import IO, Any, Literal

from pydantic import BaseModel, Field, ValidationError
from sqlalchemy import select

from oxiward_core.base.time_units import to_datetime
from oxiward_core.care import duplicates, patients, wards
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Invalid
from oxiward_core.files.cells import listed, quoted
from oxiward_core.files.options import Ambiguous, Options, Question
from oxiward_core.files.patient_list import ListedPatient, PatientList
from oxiward_core.imports.staging import Transactions
from oxiward_core.tables.patients import patients as table

_Identity = tuple[str, date | None]


class ListRow(BaseModel):
    line: int
    name: str
    record_number: str | None
    birth_date: date | None
    status: Literal["new", "already_enrolled", "faulty"]
    faults: list[str]
    warnings: list[str] = Field([], description="A likely duplicate, or a cell left out. They stop nothing.")
    patient_id: str | None = Field(None, description="Null in a preview, for a new patient.")


class Enrolment(BaseModel):
    enrolled: int = Field(description="In a preview, how many would be.")
    already_enrolled: int
    faulty: int
    rows: list[ListRow]
    columns: dict[str, str]
    notes: list[str]


class ListPreview(BaseModel):
    questions: list[Question]
    understood: Enrolment | None


class FaultyRows(Invalid):
    def __init__(self, rows: list[ListRow]) -> None:
        self.rows = rows
        shown = " ".join(f"Line {row.line}: {' '.join(row.faults)}" for row in rows[:10])
        more = f" And {len(rows) - 10} more lines." if len(rows) > 10 else ""
        super().__init__(f"Nobody was enrolled. {shown}{more}")


def preview(
    access: Transactions, file: Path | IO[bytes], options: Options, ward_id: str | None
) -> ListPreview:
    try:
        found = _read(access, file, options)
    except Ambiguous as doubt:
        return ListPreview(questions=doubt.questions, understood=None)
    with access.read() as work:
        checked, others = _check(work, found, ward_id), duplicates.Register(work)
    return ListPreview(questions=[], understood=_summary(found, _with_duplicates(checked, others)))


def save(access: Transactions, file: Path | IO[bytes], options: Options, ward_id: str | None) -> Enrolment:
    """`ward_id` is for the rows that name no ward. Those already enrolled are left as they are."""
    found = _read(access, file, options)
    with access.read() as work:
        others = duplicates.Register(work)  # compared outside the write, which live readings wait for
    with access.write() as work:
        checked = _check(work, found, ward_id)
        if faulty := [row for row, _ in checked if row.faults]:
            raise FaultyRows(faulty)
        for row, details in checked:
            if details and row.status == "new":
                row.patient_id = patients.enrol(work, details).id
    return _summary(found, _with_duplicates(checked, others))


def _read(access: Transactions, file: Path | IO[bytes], options: Options) -> PatientList:
    with access.read() as work:
        today = to_datetime(work.now).date()
    return PatientList(file, options, today)


def _summary(found: PatientList, rows: list[ListRow]) -> Enrolment:
    statuses = [row.status for row in rows]
    return Enrolment(
        enrolled=statuses.count("new"),
        already_enrolled=statuses.count("already_enrolled"),
        faulty=statuses.count("faulty"),
        rows=rows,
        columns=found.columns,
        notes=found.notes,
    )


def _check(
    work: UnitOfWork, found: PatientList, ward_id: str | None
) -> list[tuple[ListRow, patients.NewPatient | None]]:
    known_wards = {ward.name: ward.id for ward in wards.listed(work)}
    defaults = {"ward_id": wards.get(work, ward_id).id} if ward_id else {}
    register = _Register(work, [entry.fields.get("record_number", "") for entry in found.patients])
    checked = []
    for entry in found.patients:
        details = _details(entry, found.columns, known_wards, defaults)
        row = ListRow(
            line=entry.line,
            name=entry.fields.get("name", "")[:200],
            record_number=entry.fields.get("record_number"),
            birth_date=entry.fields.get("birth_date"),
            status="faulty",
            faults=entry.faults,
            warnings=entry.warnings,
        )
        if details:
            register.look_up(row)
        if not row.faults:
            row.status = "already_enrolled" if row.patient_id else "new"
        checked.append((row, details))
    return checked


def _with_duplicates(
    checked: list[tuple[ListRow, patients.NewPatient | None]], others: duplicates.Register
) -> list[ListRow]:
    for row, details in checked:
        if details and row.status == "new":
            row.warnings = [*_likely_duplicates(others, details, row.line), *row.warnings]
    return [row for row, _ in checked]


def _likely_duplicates(others: duplicates.Register, details: patients.NewPatient, line: int) -> list[str]:
    person = duplicates.Identity(**details.model_dump(include=set(duplicates.Identity.model_fields)))
    enrolled = [
        (f"{quoted(match.name)}{' (discharged)' if match.discharged else ''}", match.why)
        for match in others.matches(person)
    ]
    return [
        f"May be a duplicate: {who} has {why}." for who, why in enrolled + others.meet(person, f"line {line}")
    ]


def _details(
    entry: ListedPatient, columns: dict[str, str], known_wards: dict[str, str], defaults: dict[str, str]
) -> patients.NewPatient | None:
    fields: dict[str, Any] = defaults | entry.fields
    if ward := fields.pop("ward", None):
        named = (id for name, id in known_wards.items() if ward.casefold() in (name.casefold(), id))
        fields["ward_id"] = next(named, None)
        if fields["ward_id"] is None:
            entry.faults.append(
                f"There is no ward {quoted(ward)} among yours: {listed(list(known_wards)) or 'none'}."
            )
    if "spot_check_times" in fields:
        fields["monitoring"] = "spot_checks"
    try:
        return patients.NewPatient(**fields) if "name" in fields else None
    except ValidationError as error:
        for each in error.errors():
            key = str(each["loc"][0])
            entry.refuse(key, f"{columns.get(key, key)}: {each['msg'].removeprefix('Value error, ')}.")
        return None if entry.faults else _details(entry, columns, known_wards, defaults)


class _Register:
    """A person is known by their record number or, lacking one, by name and date of birth."""

    def __init__(self, work: UnitOfWork, numbers: list[str]) -> None:
        query = select(
            table.c.id, table.c.name, table.c.birth_date, table.c.record_number, table.c.discharged_at
        )
        self._mine = {
            _identity(row.name, row.birth_date): row
            for row in work.conn.execute(query.where(work.caller.sees(), table.c.discharged_at.is_(None)))
        }
        numbered = query.add_columns(work.caller.sees().label("seen")).where(
            table.c.record_number.in_(numbers)
        )
        self._numbered = {row.record_number: row for row in work.conn.execute(numbered)}
        self._lines: dict[str | _Identity, int] = {}

    def look_up(self, row: ListRow) -> None:
        identity = _identity(row.name, row.birth_date)
        first_line = self._lines.setdefault(row.record_number or identity, row.line)
        holder, namesake = self._numbered.get(row.record_number), self._mine.get(identity)
        if first_line != row.line:
            row.faults.append(f"It repeats line {first_line}. Two people need two record numbers.")
        elif holder is None:
            if namesake and not (row.record_number and namesake.record_number):
                row.patient_id = namesake.id
        elif not holder.seen or holder.name.casefold() != identity[0]:
            row.faults.append("Another patient has that record number.")
        elif holder.discharged_at is not None:
            row.faults.append("This patient was discharged. Readmit them instead.")
        else:
            row.patient_id = holder.id


def _identity(name: str, birth_date: date | None) -> _Identity:
    return name.casefold(), birth_date
