"""The workbench's plots."""

import math
from collections.abc import Mapping

import numpy as np

from oxiward_lab import plots
from oxiward_lab.methods import dsp
from oxiward_lab.methods.dsp import Signal
from oxiward_lab.methods.interface import Stage
from oxiward_lab.plots import Json

MOST_POINTS = 1200
HIGHEST_HZ = 60
_LOOK = {"red": ("Red", "#c8322b"), "ir": ("IR", "#34407a"), "peaks": ("Peak", "#d55e00")}


def trend(vital: str, lines: list[tuple[str, str, Signal]], reference: Signal, first: int, at: int) -> Json:
    """Each line has a value a second from `first` on. A long one is thinned, keeping every fall in SpO2."""
    step = math.ceil(len(reference) / MOST_POINTS)
    x = np.arange(first, first + len(reference), step)

    def thinned(values: Signal) -> Signal:
        return np.fmin.reduceat(values, x - first) if vital == "spo2" else values[::step]

    traces = [plots.line(name, x, thinned(values), colour) for name, colour, values in lines]
    if not np.isnan(reference).all():
        traces.append(plots.line("Reference", x, thinned(reference), plots.INK, width=2.5, dash="dot"))
    title, unit = ("SpO2", "%") if vital == "spo2" else ("Pulse", "Beats a minute")
    lowest = f" (the lowest of each {step} s)" if step > 1 and vital == "spo2" else ""
    figure = plots.figure(title + lowest, "Seconds", unit, traces)
    cursor = {"type": "line", "x0": at, "x1": at, "yref": "paper", "y0": 0, "y1": 1}
    figure["layout"]["shapes"] = [cursor | {"line": {"color": plots.GREY, "width": 1}}]
    figure["layout"]["hovermode"] = "x unified"
    # Without a least span, a steady value's last decimal would fill the plot.
    known = np.concatenate([reference, *(values for _, _, values in lines)])
    if not np.isnan(known).all():
        middle, margin = float(np.nanmedian(known)), 2 if vital == "spo2" else 5
        figure["layout"]["yaxis"]["autorangeoptions"] = {"include": [middle - margin, middle + margin]}
    return figure


def raw(stage: Stage, end: float, beats: list[float], finder: str) -> list[Json]:
    """Each channel has an axis of its own, since their levels differ by far more than their pulses."""
    in_time, in_frequency = of_stage(stage._replace(traces={k: stage.traces[k] for k in ("red", "ir")}), end)
    in_time["data"][0]["yaxis"] = "y2"
    in_time["layout"]["yaxis"] = {"title": "IR", "tickformat": "d", "domain": [0, 0.47]}
    in_time["layout"]["yaxis2"] = {"title": "Red", "tickformat": "d", "domain": [0.53, 1]}
    if beats:
        ir = stage.traces["ir"]
        heights = np.interp(beats, np.arange(1 - len(ir), 1) / stage.rate, ir)
        marks = plots.points(f"Beats found by {finder}", np.add(beats, end), heights, "#009e73")
        in_time["data"].append(marks)
    return [in_time, in_frequency]


def of_stage(stage: Stage, end: float) -> list[Json]:
    traces = {name: np.asarray(values, dtype=float) for name, values in stage.traces.items()}
    if stage.x is not None:
        curve = _traces({name: (stage.x, values) for name, values in traces.items()})
        return [plots.figure(stage.name, stage.x_title, "", curve) | {"wide": True}]

    in_time: dict[str, tuple[Signal, Signal]] = {}
    in_frequency: dict[str, tuple[Signal, Signal]] = {}
    for name, values in traces.items():
        step = math.ceil(len(values) / MOST_POINTS) or 1
        in_time[name] = end + np.arange(1 - len(values), 1)[::step] / stage.rate, values[::step]
        if len(values) > 3:
            hertz, amplitudes = np.fft.rfftfreq(len(values), 1 / stage.rate), dsp.spectrum(values)
            shown = (hertz > 0) & (hertz <= HIGHEST_HZ) & (amplitudes > 1e-9 * amplitudes.max())
            in_frequency[name] = hertz[shown].astype(float), amplitudes[shown]
    spectrum = plots.figure(
        f"{stage.name}: spectrum",
        "Hz",
        "Amplitude",
        _traces(in_frequency),
        type="log",
        exponentformat="power",
    )
    spectrum["layout"]["yaxis"]["minorloglabels"] = "none"
    spectrum["layout"]["xaxis"] |= {"type": "log", "tickvals": [0.1, 0.2, 0.5, 1, 2, 5, 10, 25, 50]}
    return [plots.figure(stage.name, "Seconds", "", _traces(in_time)), spectrum]


def _traces(curves: Mapping[str, tuple[Signal, Signal]]) -> list[Json]:
    traces = []
    for index, (name, (x, y)) in enumerate(curves.items()):
        label, colour = _LOOK.get(name, (name.capitalize(), plots.PALETTE[index % len(plots.PALETTE)]))
        traces.append((plots.points if name == "peaks" else plots.line)(label, x, y, colour))
    return traces
