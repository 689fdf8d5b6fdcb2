"""The state of a bench at one moment, as the page, the report and the saved files show it."""

import csv
import io
import time
from collections.abc import Iterable, Iterator

import numpy as np

from oxiward_core.errors import Invalid
from oxiward_lab import output, plots
from oxiward_lab.doubts import Doubts
from oxiward_lab.methods.catalogue import find_method
from oxiward_lab.methods.dsp import Signal
from oxiward_lab.methods.running import Second
from oxiward_lab.plots import Json
from oxiward_lab.series import between_rows
from oxiward_lab.workbench import figures, stages
from oxiward_lab.workbench.bench import Bench
from oxiward_lab.workbench.raw import csv_lines

LONGEST_WINDOW_S = 61
SETTLED_S = 20


class View:
    def __init__(self, bench: Bench, at: int | None = None) -> None:
        """`at` is the second to look at; None follows the newest."""
        self._bench, self._following = bench, at is None
        self._rate = bench.source.rate if bench.source else 0.0
        with bench.lock:
            self._seconds = {name: list(seconds) for name, seconds in bench.seconds.items()}
            kept = [seconds for seconds in self._seconds.values() if seconds]
            self._first = min((seconds[0].t for seconds in kept), default=1)
            self._last = max((seconds[-1].t for seconds in kept), default=0)
            self.at = min(max(at or self._last, self._first), self._last)
            end = min(round(self.at * self._rate), bench.raw.count)
            items = list(bench.raw.between(max(end - round(LONGEST_WINDOW_S * self._rate), 0), end))
        self._samples = stages.unbroken_end(items, self._rate)

    def state(self, inspected: Iterable[str], saved: bool = False) -> Json:
        bench = self._bench
        status, stale = (self._summary(), False) if saved else self._status()
        notes = [*bench.broken.values(), *self.notes()]
        if self._first > 1:
            notes.append(f"Seconds before {self._first} are no longer held here. --save keeps them all.")
        if saved and bench.failure:
            notes.append(bench.failure)
        state = {
            "status": status,
            "stale": stale,
            "following": self._following,
            "at": self.at,
            "notes": notes,
        }
        if not self.at:
            return state

        colours = {name: plots.PALETTE[i % len(plots.PALETTE)] for i, name in enumerate(self._seconds)}
        values = {
            vital: {
                name: self._by_second((second.t, getattr(second, vital)) for second in seconds)
                for name, seconds in self._seconds.items()
            }
            for vital in ("spo2", "pulse")
        }
        t = np.arange(self._first, self._last + 1, dtype=float)
        truth = {vital: between_rows(getattr(bench.reference, vital))(t) for vital in values}
        methods = [
            {"name": name, "colour": colour}
            | (Second(self.at) if stale and self._following else self._second(name))._asdict()
            | _scores(values["spo2"][name], truth["spo2"], values["pulse"][name], truth["pulse"])
            for name, colour in colours.items()
        ]
        trends = [
            figures.trend(
                vital,
                [(name, colours[name], line) for name, line in lines.items()],
                truth[vital],
                self._first,
                self.at,
            )
            for vital, lines in values.items()
        ]
        return state | {
            "methods": methods,
            "trends": trends,
            "stages": {name: self._stage_figures(name) for name in inspected},
        }

    def notes(self) -> list[str]:
        """How the source was read, and what the first method's results say of that."""
        bench = self._bench
        has_settled = bench.ended.is_set() or self._last >= SETTLED_S
        seconds = next(filter(None, self._seconds.values()), []) if has_settled else []
        return [*(bench.source.notes if bench.source else []), *Doubts(seconds).warnings()]

    def report(self) -> str:
        state = self.state(self._seconds, saved=True)
        return plots.page("workbench.html", standalone=True, title="Signal report", report=state)

    def outputs_csv(self) -> str:
        text = io.StringIO()
        text.write(output.csv_header("method"))
        for name, seconds in self._seconds.items():
            output.write_csv(text, name, seconds)
        return text.getvalue()

    def stages_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(("method", "stage", "trace", "x", "value"))
        for name in self._seconds:
            insides = self._insides(name)
            writer.writerows((name, "Beats", "", round(self.at + beat, 3), "") for beat in insides.beats)
            for stage in insides.stages:
                for trace, values in stage.traces.items():
                    x = self.at + np.arange(1 - len(values), 1) / stage.rate if stage.x is None else stage.x
                    rows = zip(np.round(x, 4), values, strict=False)
                    writer.writerows((name, stage.name, trace, *row) for row in rows if np.isfinite(row[1]))
        return text.getvalue()

    def raw_csv(self) -> Iterator[str]:
        with self._bench.lock:
            start, end = self._bench.raw.oldest, self._bench.raw.count
        for position in range(start, end, 10_000):
            with self._bench.lock:
                items = list(self._bench.raw.between(position, min(position + 10_000, end)))
            yield "".join(csv_lines(items, position, self._rate, header=position == start))

    def _summary(self) -> str:
        source = self._bench.source
        return f"{source.name}: {self._last} s at {self._rate:g} Hz." if source else "No source was chosen."

    def _status(self) -> tuple[str, bool]:
        bench, source = self._bench, self._bench.source
        if not source:
            return "Choose the port that the sensor is on.", False
        if bench.ended.is_set():
            return (bench.failure, True) if bench.failure else (f"Finished. {self._summary()}", False)
        silence = time.monotonic() - bench.last_arrival
        if silence > source.quiet_s:
            return f"No samples from {source.name} for {silence:.0f} s.", True
        return (f"Running. {self._summary()}" if self.at else f"Waiting for {source.name}."), False

    def _second(self, name: str) -> Second:
        seconds = self._seconds[name]
        index = self.at - seconds[0].t if seconds else -1
        return seconds[index] if 0 <= index < len(seconds) else Second(self.at, reason="failed")

    def _by_second(self, pairs: Iterable[tuple[int, float | None]]) -> Signal:
        values = np.full(self._last - self._first + 1, np.nan)
        for t, value in pairs:
            if value is not None and self._first <= t <= self._last:
                values[t - self._first] = value
        return values

    def _insides(self, name: str) -> stages.Insides:
        found = self._bench.methods.get(name) or find_method(name)
        try:
            return stages.look_inside(found, self._samples, self._rate, self._bench.calibration)
        except Invalid:  # the bench has met the same fault, and shows it
            return stages.Insides([], [])

    def _stage_figures(self, name: str) -> list[Json]:
        if not self._samples:
            return []
        insides = self._insides(name)
        finder, beats = (name, insides.beats) if insides.beats else ("edge", self._insides("edge").beats)
        shown = figures.raw(stages.raw_stage(self._samples, self._rate), self.at, beats, finder)
        return shown + [figure for stage in insides.stages for figure in figures.of_stage(stage, self.at)]


def _scores(spo2: Signal, true_spo2: Signal, pulse: Signal, true_pulse: Signal) -> dict[str, float | None]:
    scores: dict[str, float | None] = {"measured": 100 * float(np.mean(~np.isnan(spo2)))}
    if not np.isnan(true_spo2).all():
        errors = (spo2 - true_spo2)[~np.isnan(spo2 - true_spo2)]
        scores["bias"] = float(errors.mean()) if len(errors) else None
        scores["rms"] = float(np.sqrt(np.mean(errors**2))) if len(errors) else None
    if not np.isnan(true_pulse).all():
        errors = (pulse - true_pulse)[~np.isnan(pulse - true_pulse)]
        scores["pulse_error"] = float(np.abs(errors).mean()) if len(errors) else None
    return scores
