"""`oxiward import` and `oxiward enrol`: files into a ward, from the machine that holds the data."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from oxiward.errors import fail
from oxiward.operator import Operator, as_operator
from oxiward.options import DataDir

if TYPE_CHECKING:
    from oxiward_core.files.options import Question
    from oxiward_core.imports.readings import Understood

app = typer.Typer()

_PANEL = "Look after a ward"
_DateOrder = Annotated[str, typer.Option(metavar="dmy|mdy|ymd", help="For dates like 03/04/2026.")]
_Encoding = Annotated[str, typer.Option(help="Such as windows-1250, for a file that does not mark its own.")]
_Column = Annotated[str, typer.Option(metavar="COLUMN", help="Its name, or its number from 1.")]
_Preview = Annotated[bool, typer.Option("--preview", help="Show what was understood, and store nothing.")]


@contextmanager
def _operator(data_dir: Path | None) -> Iterator[Operator]:
    from oxiward_core.errors import Refused

    with as_operator(data_dir) as operator:
        try:
            yield operator
        except Refused as error:
            fail(_with_flags(str(error)))


@app.command("import", rich_help_panel=_PANEL)
def import_file(
    patient: Annotated[str, typer.Option(help="The patient's id or record number.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="CSV or xlsx, as the oximeter's program saved it.")
    ] = None,
    timezone: Annotated[str, typer.Option(help="Of the file's times. By default, the patient's.")] = "",
    date: Annotated[str, typer.Option(help="The day of the first row, for a file with no dates.")] = "",
    date_order: _DateOrder = "",
    spo2_column: _Column = "",
    pulse_column: _Column = "",
    time_column: _Column = "",
    encoding: _Encoding = "",
    preview: _Preview = False,
    undo: Annotated[
        str, typer.Option(metavar="IMPORT", help="Take back an import, by the id it printed.")
    ] = "",
    data_dir: DataDir = None,
) -> None:
    """Add an oximeter's file to a patient's readings, whole or not at all."""
    from oxiward_core.files.options import Options
    from oxiward_core.imports import readings

    if bool(file) == bool(undo) or (undo and preview):
        fail("Name a file to import, or give --undo, but not both.")
    options = Options(timezone, date, date_order, spo2_column, pulse_column, time_column, encoding)
    with _operator(data_dir) as operator:
        with operator.read() as work:
            who = readings.patient_known_as(work, patient)
        if file is None:
            with operator.write() as work:
                undone = readings.undo(work, who.id, undo)
            print(f"Took back {undone.imported:,} readings from {who.name}.")
        elif preview:
            seen = readings.preview(operator, who.id, file, options)
            _report(seen.understood or _ask(seen.questions), "Would import", who.name, who.timezone)
        else:
            saved = readings.save(operator, who.id, file, file.name, options)
            _report(saved, "Imported", who.name, who.timezone)
            if saved.id:
                print(f"To take it back: oxiward import --patient {who.id} --undo {saved.id}")


@app.command(rich_help_panel=_PANEL)
def enrol(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV or xlsx, a patient a row, with a column headed name.")
    ],
    ward: Annotated[str, typer.Option(metavar="NAME", help="For the rows that name no ward.")] = "",
    date_order: _DateOrder = "",
    encoding: _Encoding = "",
    preview: _Preview = False,
    data_dir: DataDir = None,
) -> None:
    """Enrol everyone in a spreadsheet, or nobody. Prints each row's line, state, id and name."""
    from oxiward_core.accounts import scope
    from oxiward_core.files.options import Options
    from oxiward_core.imports import enrolment

    options = Options(date_order=date_order, encoding=encoding)
    with _operator(data_dir) as operator:
        with operator.read() as work:
            ward_id = scope.ward_named(work.conn, ward) if ward else None
        seen = enrolment.preview(operator, file, options, ward_id)
        result = seen.understood or _ask(seen.questions)
        if not (preview or result.faulty):
            result = enrolment.save(operator, file, options, ward_id)
    for row in result.rows:
        name = "".join(filter(str.isprintable, row.name))
        print(row.line, row.status, row.patient_id or "-", name, *row.faults, sep="\t")
    _note(result.notes)
    if result.faulty:
        fail(f"Nobody was enrolled: {result.faulty} of {len(result.rows)} rows have faults.")
    new = sum(row.status == "new" for row in result.rows)
    print(f"{'Would enrol' if preview else 'Enrolled'} {new} of {len(result.rows)}.", file=sys.stderr)


def _report(found: "Understood", verb: str, name: str, zone: str) -> None:
    from zoneinfo import ZoneInfo

    from oxiward_core.base.time_units import to_datetime

    first, last = (
        f"{to_datetime(at).astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}" for at in (found.first, found.last)
    )
    left_out = f"{found.duplicates:,} duplicates, {found.skipped:,} rows with no value"
    print(f"{verb} {found.imported:,} readings for {name}; {left_out}.")
    print(f"From {first} to {last} ({zone}). Alerts found: {found.episodes}.")
    print("Columns:", ", ".join(f"{field} from {column!r}" for field, column in found.columns.items()))
    _note(found.notes)


def _note(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {_with_flags(note)}", file=sys.stderr)


def _ask(questions: list["Question"]) -> NoReturn:
    fail(_with_flags(" ".join(question.message for question in questions)))


def _with_flags(message: str) -> str:
    """Options as they are spelled here."""
    named = (
        r"\b(?:date_order|(?:spo2|pulse|time)_column|(?<=[Gg]ive )(?:timezone|encoding)|(?<= as )date(?=,))\b"
    )
    return re.sub(named, lambda option: "--" + option[0].replace("_", "-"), message)
