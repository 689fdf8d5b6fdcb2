"""`oxiward calibrate`: a sensor's own curve from R to SpO2."""

import json
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from oxiward.commands.analyze import METHODS, Infrared, Rate, Red
from oxiward.commands.lab import Column, needing_lab
from oxiward.errors import fail

app = typer.Typer()


@app.command(rich_help_panel="Signals")
def calibrate(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Raw recordings of the sensor.")],
    reference: Annotated[
        list[Path] | None,
        typer.Option(help="The reference's file, once for each recording, unless that has an SpO2 column."),
    ] = None,
    column: Column = None,
    kind: Annotated[Literal["line", "quadratic", "table"], typer.Option(help="The curve's shape.")] = "line",
    out: Annotated[Path, typer.Option(help="Where to write the curve.")] = Path("calibration.json"),
    report: Annotated[Path | None, typer.Option(help="The plots; by default beside --out, as .html.")] = None,
    max_lag: Annotated[int, typer.Option(min=0, max=600, help="Seconds to search either way.")] = 60,
    rate: Rate = None,
    red: Red = "",
    ir: Infrared = "",
    method: Annotated[str, typer.Option(metavar="M", help=METHODS)] = "edge",
) -> None:
    """Fit a sensor's calibration to a reference oximeter."""
    if reference and len(reference) != len(files):
        fail(f"There are {len(files)} recordings and {len(reference)} references. Give one for each.")
    with needing_lab("oxiward calibrate"):
        from oxiward_core.errors import Invalid
        from oxiward_lab import fitting, plots
        from oxiward_lab.curves import load_calibration
        from oxiward_lab.methods.catalogue import find_method
        from oxiward_lab.methods.running import samples_of
        from oxiward_lab.recordings import open_recording
        from oxiward_lab.series import read_series, series_in_recording

        report = report or out.parent / f"{out.stem}.html"
        plots.check_outputs([out, report], [*files, *(reference or [])])
        found, sessions = find_method(method), []
        for index, file in enumerate(files):
            logged = read_series(reference[index], column) if reference else None
            try:
                recording = open_recording(file, rate, red, ir)
                logged = logged or series_in_recording(recording, column)
                seconds = found.start(recording.rate, load_calibration("max30102")).feed(
                    samples_of(recording)
                )
                ratios = {second.t: second.ratio for second in seconds if second.ratio is not None}
            except Invalid as error:
                fail(f"{file}: {error}")
            for note in recording.notes:
                print(f"{file}: {note}", file=sys.stderr)
            sessions.append(fitting.Session(str(file), ratios, logged.spo2))

        fit = fitting.calibrate(sessions, kind, max_lag)
        warnings = fit.warnings(max_lag)
        plots.write_file(out, json.dumps(fit.as_json()) + "\n")
        plots.write_file(report, plots.summary_page("Calibration", warnings + fit.summary(), fit.figures()))
        print(*fit.summary(), f"Wrote {out}, and its Bland-Altman plot in {report}.", sep="\n", flush=True)
        for warning in warnings:
            print(warning, file=sys.stderr)
