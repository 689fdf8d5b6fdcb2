"""`oxiward lab`: the signal workbench."""

import os
import signal
import sys
import time
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated

import typer

from oxiward.commands.analyze import METHODS, CalibrationName, Infrared, Rate, Red
from oxiward.errors import fail
from oxiward_core.errors import Refused

if TYPE_CHECKING:
    from oxiward_lab.workbench.bench import Bench
    from oxiward_lab.workbench.sources import Source

app = typer.Typer()

Server = Annotated[str | None, typer.Option(metavar="URL", help="A ward. Put a token in OXIWARD_TOKEN.")]
Patient = Annotated[str | None, typer.Option(metavar="ID", help="The patient on that ward.")]
Column = Annotated[str | None, typer.Option(help="The reference's SpO2 column, where it has several.")]


@contextmanager
def needing_lab(command: str) -> Iterator[None]:
    """Ends with the cause if the lab extra is missing, or if the work inside is refused."""
    from oxiward_lab.optional_libraries import require_extra

    try:
        require_extra("lab", command)
        yield
    except Refused as error:
        fail(str(error))


@app.command(rich_help_panel="Signals")
def lab(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A raw recording.")] = None,
    serial: Annotated[str | None, typer.Option(metavar="PORT", help="Read lines of red,ir from it.")] = None,
    baud: Annotated[int, typer.Option(min=300, max=4_000_000, help="The serial port's speed.")] = 115_200,
    list_ports: Annotated[
        bool, typer.Option("--list-ports", help="List the serial ports, and stop.")
    ] = False,
    server: Server = None,
    patient: Patient = None,
    rate: Rate = None,
    red: Red = "",
    ir: Infrared = "",
    method: Annotated[
        list[str] | None, typer.Option(metavar="M", help=f"{METHODS} Repeat it for more; all if not given.")
    ] = None,
    calibration: CalibrationName = "maxim",
    reference: Annotated[Path | None, typer.Option(help="Another oximeter's SpO2 and pulse.")] = None,
    column: Column = None,
    speed: Annotated[float, typer.Option(min=0, help="How fast to play a FILE; 0 reads it at once.")] = 1,
    seconds: Annotated[int | None, typer.Option(min=1, help="Stop after this much signal.")] = None,
    save: Annotated[Path | None, typer.Option(help="A folder for the raw data and all outputs.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write one HTML file; of a FILE, at once.")] = None,
    at: Annotated[int | None, typer.Option(min=1, help="The second whose stages are saved.")] = None,
    port: Annotated[int, typer.Option(min=0, max=65_535, help="The page's port; 0 is any free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page.")] = True,
) -> None:
    """Watch several methods work on a recording, a serial port or a device."""
    if sum(map(bool, (file, serial, server))) > 1:
        fail("Give one source: a FILE, --serial or --server.")
    if patient and not server:
        fail("--patient needs --server.")
    if server and (red or ir):
        fail("--red and --ir are for a FILE or a serial port. A device names its own channels.")
    with needing_lab("oxiward lab"):
        from oxiward_core.files.raw.light import Channels
        from oxiward_lab import plots, series
        from oxiward_lab.api_client import Ward
        from oxiward_lab.curves import load_calibration
        from oxiward_lab.methods.catalogue import check_rate, find_methods
        from oxiward_lab.recordings import open_recording
        from oxiward_lab.workbench import sources
        from oxiward_lab.workbench.bench import Bench
        from oxiward_lab.workbench.server import serving

        if list_ports:
            ports = [f"{path}  {description}" for path, description in sources.serial_ports()]
            print("\n".join(ports) or "No serial port was found.")
            return
        plots.check_outputs([report] if report else [], [path for path in (file, reference) if path])
        methods, curve = find_methods(method or []), load_calibration(calibration)
        logged = series.read_series(reference, column) if reference else series.Series()
        if rate is not None:
            check_rate(rate)
        source: Source | None = None
        if file:
            recording = open_recording(file, rate, red, ir)
            check_rate(recording.rate)
            logged = logged if reference else series.series_in_recording(recording, column)
            source = sources.RecordingSource(file.name, recording, 0 if report else speed)
        elif serial:
            source = sources.SerialSource(serial, baud, rate, Channels(red, ir))
        elif server:
            source = sources.DeviceSource(Ward(server, os.environ.get("OXIWARD_TOKEN"), patient))

        bench = Bench(methods, curve, logged, save, seconds)
        if file and report:
            _run(bench, source, stay=False)
        else:
            with serving(bench, port, rate, Channels(red, ir)) as address:
                print(f"The workbench is at {address} until Ctrl-C.", flush=True)
                if browser:  # a text browser would hold this thread
                    Thread(target=webbrowser.open, args=(address,), daemon=True).start()
                _run(bench, source, stay=seconds is None)
        _finish(bench, save, report, at)


def _run(bench: "Bench", source: "Source | None", stay: bool) -> None:
    """Until Ctrl-C or SIGTERM, or the source's end. Neither signal raises, so all is still saved."""
    caught: list[int] = []
    before = {
        number: signal.signal(number, lambda got, _: caught.append(got))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        if source:
            bench.start(source)
        while not caught and (stay or not bench.ended.is_set()):
            time.sleep(0.1)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        bench.stop()


def _finish(bench: "Bench", save: Path | None, report: Path | None, at: int | None) -> None:
    from oxiward_lab.plots import write_file
    from oxiward_lab.workbench.view import View

    view = View(bench, at)
    if view.at and save:
        write_file(save / "stages.csv", view.stages_csv())
        write_file(save / "report.html", view.report())
        print(f"Saved the raw data and all outputs in {save}.")
    if view.at and report:
        write_file(report, view.report())
        print(f"Wrote {report}.")
    for note in view.notes():
        print(note, file=sys.stderr)
    if faults := [fault for fault in (bench.failure, *bench.broken.values()) if fault]:
        fail(" ".join(faults))
    if not view.at and (save or report):
        fail("Less than a second of signal came, so there is nothing to report.")
