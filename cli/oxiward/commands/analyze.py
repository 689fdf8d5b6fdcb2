"""`oxiward analyze`: a detector over raw recordings."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from oxiward.errors import fail
from oxiward_core.errors import Refused

if TYPE_CHECKING:
    from oxiward_lab.methods.running import Runner, Second
    from oxiward_lab.recordings import Recording

app = typer.Typer()

Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="Samples a second, where no time column gives it.")
]
Red = Annotated[str, typer.Option(metavar="COLUMN", help="The red light's column: its name, or its number.")]
Infrared = Annotated[str, typer.Option(metavar="COLUMN", help="The infrared light's column, likewise.")]
CalibrationName = Annotated[
    str, typer.Option(metavar="C", help="maxim, max30102, classic, or a file from `oxiward calibrate`.")
]
METHODS = "edge (the firmware's), extrema, fft, rms, minmax, autocorr, logratio, bandpass, dst or a FILE.py."


class Format(StrEnum):
    table = "table"
    csv = "csv"
    jsonl = "jsonl"


@app.command(rich_help_panel="Signals")
def analyze(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Red and IR, as .csv or .csv.gz.")],
    rate: Rate = None,
    red: Red = "",
    ir: Infrared = "",
    method: Annotated[str, typer.Option(metavar="M", help=METHODS)] = "edge",
    calibration: CalibrationName = "maxim",
    format: Annotated[Format, typer.Option(help="A row or line for each whole second.")] = Format.table,
) -> None:
    """Find SpO2 and pulse in raw recordings."""
    from pathlib import Path

    from oxiward_lab import output
    from oxiward_lab.curves import load_calibration
    from oxiward_lab.methods.catalogue import find_method
    from oxiward_lab.recordings import open_recording

    try:
        found, curve = find_method(method), load_calibration(calibration)
    except Refused as error:
        fail(str(error))

    write = {"table": output.write_table, "csv": output.write_csv, "jsonl": output.write_jsonl}[format]
    header = output.csv_header("file") if format == Format.csv else ""
    failed = False
    for file in files:
        try:
            recording = open_recording(Path(file), rate, red, ir)
            runner = found.start(recording.rate, curve)
            sys.stdout.write(header)
            header = ""
            write(sys.stdout, file, _with_progress(file, recording, runner))
            for note in recording.notes:
                print(f"{file}: {note}", file=sys.stderr)
        except Refused as error:  # one bad file does not cost the results of the others
            sys.stdout.flush()
            named = str(error) if Path(file).name in str(error) else f"{file}: {error}"
            print(f"oxiward: {named}", file=sys.stderr)
            failed = True
    if failed:
        raise typer.Exit(1)


def _with_progress(file: str, recording: "Recording", runner: "Runner") -> Iterator["Second"]:
    from oxiward_core.errors import Invalid
    from oxiward_lab.doubts import Doubts
    from oxiward_lab.methods.running import samples_of
    from oxiward_lab.output import Progress

    progress = Progress(sys.stderr, file, in_place=sys.stderr.isatty() and not sys.stdout.isatty())
    second, doubts = None, Doubts()
    try:
        for second in runner.feed(samples_of(recording)):
            progress.update(recording.progress)
            doubts.take(second)
            yield second
    finally:
        progress.close()
    if second is None:
        raise Invalid(f"{file} holds less than one second of signal at {recording.rate:g} Hz.")
    recording.notes += doubts.warnings()
