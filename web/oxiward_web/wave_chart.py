"""The raw signal that came with an alert, as two panels."""

from collections.abc import Sequence
from itertools import groupby

from oxiward_core.base.time_units import SECOND
from oxiward_core.readings.waves import StoredWave
from oxiward_web.figure import Figure, Panel, Trace

COLUMNS = 1500
LONGEST_JOIN = SECOND // 2
_LARGEST = 1e12  # a device may send any number as a sample


def figure(
    waves: Sequence[StoredWave], zone: str, start: int | None = None, end: int | None = None
) -> Figure:
    if start is None or end is None:
        start, end = waves[0].t, max(wave.t + round(len(wave.ir) * SECOND / wave.rate) for wave in waves)
    end = max(end, start + SECOND)
    channels = {"Infrared": "ir", "Red": "red"}
    panels = [_panel(title, _line(waves, channel, start, end)) for title, channel in channels.items()]
    return Figure(start, end, zone, panels, summary="The raw red and infrared signal")


def _line(waves: Sequence[StoredWave], channel: str, start: int, end: int) -> Trace:
    """The lowest and the highest sample of each column, so that no beat is thinned away."""
    line, reached = Trace("line", [], []), -LONGEST_JOIN - 1
    for wave in waves:
        if wave.t - reached > LONGEST_JOIN:
            line.time.append(wave.t)
            line.value.append(None)
        timed = (
            (wave.t + round(n * SECOND / wave.rate), each) for n, each in enumerate(getattr(wave, channel))
        )
        fresh = [sample for sample in timed if sample[0] > reached]
        reached = fresh[-1][0] if fresh else reached
        in_view = (sample for sample in fresh if start <= sample[0] <= end)
        for _, column in groupby(in_view, lambda sample: (sample[0] - start) * COLUMNS // (end - start)):
            ranked = sorted(column, key=lambda sample: sample[1])
            for time, count in sorted({ranked[0], ranked[-1]}):
                line.time.append(time)
                line.value.append(min(max(count, -_LARGEST), _LARGEST))
    return line


def _panel(title: str, line: Trace) -> Panel:
    counts = [count for count in line.value if count is not None] or [0]
    room = (max(counts) - min(counts)) * 0.05 + 0.001
    # Counts fall with each beat, so they are drawn upside down, as a bedside monitor does.
    return Panel(title, 94, bottom=max(counts) + room, top=min(counts) - room, traces=[line], has_scale=False)
