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
    from oxiward_core.imports.oximeter_files import Understood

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
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="As the device or its app saved them, or a zip."),
    ] = None,
    timezone: Annotated[str, typer.Option(help="Of the file's times. By default, the patient's.")] = "",
    date: Annotated[str, typer.Option(help="The first row's day, or the start, if the file has none.")] = "",
    date_order: _DateOrder = "",
    spo2_column: _Column = "",
    pulse_column: _Column = "",
    time_column: _Column = "",
    time_format: Annotated[str, typer.Option(metavar="mm:ss|hh:mm", help="For times like 02:30.")] = "",
    encoding: _Encoding = "",
    preview: _Preview = False,
    undo: Annotated[
        str, typer.Option(metavar="IMPORT", help="Take back an import, by the id it printed.")
    ] = "",
    data_dir: DataDir = None,
) -> None:
    """Add oximeters' files to a patient's readings, all or none."""
    from oxiward_core.files.options import Options
    from oxiward_core.imports import oximeter_files

    if bool(files) == bool(undo) or (undo and preview):
        fail("Name a file to import, or give --undo, but not both.")
    options = Options(
        timezone, date, date_order, spo2_column, pulse_column, time_column, encoding, time_format
    )
    named = [(file.name, file) for file in files or ()]
    with _operator(data_dir) as operator:
        with operator.read() as work:
            who = oximeter_files.patient_known_as(work, patient)
        if undo:
            with operator.write() as work:
                undone = oximeter_files.undo(work, who.id, undo)
            print(f"Took back {undone.imported:,} readings from {who.name}.")
        elif preview:
            seen = oximeter_files.preview(operator, who.id, named, options)
            found = seen.understood or _ask(seen.questions)
            _report(found, "Would import", who.name, who.timezone)
            _show_rows(found, who.timezone)
        else:
            saved = oximeter_files.save(operator, who.id, named, options)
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
    from oxiward_core.imports import patient_lists

    options = Options(date_order=date_order, encoding=encoding)
    with _operator(data_dir) as operator:
        with operator.read() as work:
            ward_id = scope.ward_named(work.conn, ward) if ward else None
        seen = patient_lists.preview(operator, file, options, ward_id)
        result = seen.understood or _ask(seen.questions)
        if not (preview or result.faulty):
            result = patient_lists.save(operator, file, options, ward_id)
    for row in result.rows:
        name = "".join(filter(str.isprintable, row.name))
        print(row.line, row.status, row.patient_id or "-", name, *row.faults, sep="\t")
    _note(result.notes + [f"Line {row.line}: {each}" for row in result.rows for each in row.warnings])
    if result.faulty:
        fail(f"Nobody was enrolled: {result.faulty} of {len(result.rows)} rows have faults.")
    new = sum(row.status == "new" for row in result.rows)
    print(f"{'Would enrol' if preview else 'Enrolled'} {new} of {len(result.rows)}.", file=sys.stderr)


def _local(moment: int, zone: str) -> str:
    from zoneinfo import ZoneInfo

    from oxiward_core.base.time_units import to_datetime

    return f"{to_datetime(moment).astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}"


def _show_rows(found: "Understood", zone: str) -> None:
    for row in found.rows:
        spo2, pulse = ("none" if value is None else f"{value:g}" for value in (row.spo2, row.pulse))
        print(f"{row.place}: {row.text!r} -> {_local(row.time, zone)}, SpO2 {spo2}, pulse {pulse}")


def _report(found: "Understood", verb: str, name: str, zone: str) -> None:
    first, last = _local(found.first, zone), _local(found.last, zone)
    left_out = f"{found.duplicates:,} duplicates, {found.skipped:,} rows with no value"
    print(f"{verb} {found.imported:,} readings for {name}; {left_out}.")
    print(f"From {first} to {last} ({zone}). Alerts found: {found.episodes}.")
    print(
        "Read as:",
        ", ".join(kind + f" ({count:,} files)" * (count > 1) for kind, count in found.kinds.items()),
    )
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
        r"\b(?:date_order|time_format|(?:spo2|pulse|time)_column"
        r"|(?<=[Gg]ive )(?:timezone|encoding)|(?<= as )date(?=,))\b"
    )
    return re.sub(named, lambda option: "--" + option[0].replace("_", "-"), message)
