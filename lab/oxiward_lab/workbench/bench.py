"""One source, run through every chosen method on a thread of its own."""

import time
from collections import deque
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event, Lock, Thread
from typing import TextIO

from oxiward_core.errors import Conflict, Invalid, Refused
from oxiward_edge.signal.calibration import Calibration
from oxiward_lab import output
from oxiward_lab.methods.catalogue import Found
from oxiward_lab.methods.running import Item, Runner, Second
from oxiward_lab.series import Series
from oxiward_lab.workbench.raw import RawSignal, csv_lines
from oxiward_lab.workbench.sources import Source

KEPT_SECONDS = 12 * 3600
SAVED_FILES = ("raw.csv", "outputs.csv", "stages.csv", "report.html")


class Bench:
    def __init__(
        self,
        methods: list[Found],
        calibration: Calibration,
        reference: Series,
        folder: Path | None = None,
        most_seconds: int | None = None,
    ) -> None:
        self.methods = {found.name: found for found in methods}
        self.calibration, self.reference = calibration, reference
        self.source: Source | None = None
        self.raw = RawSignal()
        self.seconds = {name: deque[Second](maxlen=KEPT_SECONDS) for name in self.methods}
        self.failure: str | None = None
        self.broken: dict[str, str] = {}
        self.lock = Lock()  # held while `raw` or `seconds` is changed or copied
        self.ended = Event()
        self.last_arrival = 0.0
        self._stop = Event()
        self._folder, self._most_seconds = folder, most_seconds
        self._runners: dict[str, Runner] = {}
        if folder:
            _prepare(folder)

    def start(self, source: Source) -> None:
        with self.lock:
            if self.source:
                raise Conflict(f"The workbench is already on {self.source.name}.")
            self.source, self.last_arrival = source, time.monotonic()
        Thread(target=self._run, args=(source,), daemon=True).start()

    def stop(self) -> None:
        self._stop.set()
        if self.source:
            self.ended.wait(30)

    def _run(self, source: Source) -> None:
        try:
            with ExitStack() as stack:
                files: list[TextIO] = []
                for batch in stack.enter_context(closing(source.batches(self._stop))):
                    if not self.raw.count:
                        self._runners = {
                            name: found.start(source.rate, self.calibration)
                            for name, found in self.methods.items()
                        }
                    if self._folder and not files:
                        files = [
                            stack.enter_context((self._folder / name).open("x")) for name in SAVED_FILES[:2]
                        ]
                        files[1].write(output.csv_header("method"))
                    self._take(batch, source.rate, files)
                    if self._most_seconds and self.raw.count >= self._most_seconds * source.rate:
                        break
        except (Refused, OSError) as error:
            self.failure = str(error)
        except Exception as error:
            self.failure = f"The workbench failed: {type(error).__name__}: {error}"
            raise
        finally:
            self.ended.set()

    def _take(self, batch: list[Item], rate: float, files: list[TextIO]) -> None:
        if files:  # first, so that no method's fault can cost the raw data
            files[0].writelines(csv_lines(batch, self.raw.count, rate, header=not files[0].tell()))
            files[0].flush()
        fresh = {}
        for name, runner in list(self._runners.items()):
            try:
                fresh[name] = list(runner.feed(batch))
            except Invalid as error:
                self.broken[name] = str(error)
                del self._runners[name]
        with self.lock:
            self.raw.extend(batch)
            for name, seconds in fresh.items():
                self.seconds[name] += seconds
            self.last_arrival = time.monotonic()
        if files:
            for name, seconds in fresh.items():
                output.write_csv(files[1], name, seconds)
            files[1].flush()


def _prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Invalid(f"The folder {folder} cannot be made: {error.strerror}.") from None
    for name in SAVED_FILES:
        if (folder / name).exists():
            raise Invalid(f"{folder / name} is there already. Give --save a new folder.")
