"""Puts a file's readings through the rules that live ones meet, a batch at a time. No I/O."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from oxiward_core.base.reading import EXTRAS, Readings
from oxiward_core.errors import TooLarge
from oxiward_core.files.oximetry.streams import SPOT, TYPED, FileReading
from oxiward_core.rules import plausibility
from oxiward_core.rules.episodes import EpisodeSearch, PastEpisode
from oxiward_core.rules.limits import Limits
from oxiward_core.rules.vitals import Finding, judge_typed

MAX_STREAMS = 500
MAX_EPISODES = 20_000

Key = tuple[int, float | None, float | None]  # what makes a reading a duplicate: its time and raw values


@dataclass
class _Stream:
    history: plausibility.Plausibility = field(default_factory=plausibility.Plausibility)
    search: EpisodeSearch = field(default_factory=EpisodeSearch)
    reached: int = 0


class Judge:
    """Duplicates are judged with the rest, so that a file that overlaps an earlier one has no seam."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._streams: defaultdict[str, _Stream] = defaultdict(_Stream)
        self._finished: list[PastEpisode] = []
        self._news: set[str] = set()  # the episodes that began or rose on a reading that is not yet stored
        self.imported = self.duplicates = 0
        self.lowest_spo2: float | None = None

    def take(self, batch: Sequence[FileReading], stored: Collection[Key]) -> dict[str, Readings]:
        """The readings to store, by stream."""
        parts = defaultdict(list)
        for row in batch:
            parts[row.stream].append(row)
        found = {name: new for name, rows in parts.items() if (new := self._judge(name, rows, stored))}
        if len(self._streams) > MAX_STREAMS:
            raise TooLarge(f"The file is over the limit of {MAX_STREAMS} sources. Export a shorter period.")
        if len(self._news) > MAX_EPISODES:
            raise TooLarge(f"The file is over the limit of {MAX_EPISODES:,} episodes. Split it.")
        return found

    def episodes(self) -> tuple[EpisodeSearch, list[PastEpisode]]:
        """Those still going on where the file ends, and those that are over."""
        *earlier, newest = sorted(self._streams.values(), key=lambda stream: stream.reached)
        over = self._finished + [each for stream in earlier for each in stream.search.unfinished.values()]
        going_on = {kind: each for kind, each in newest.search.unfinished.items() if each.id in self._news}
        return EpisodeSearch(newest.search.vitals, going_on), [each for each in over if each.id in self._news]

    def _judge(self, name: str, rows: list[FileReading], stored: Collection[Key]) -> Readings:
        stream = self._streams[name]
        times, spo2, pulse, more, _, repeats = zip(*rows, strict=True)
        extras = _extras(more) | ({"spot": [True] * len(times)} if name == SPOT else {})
        if name in (TYPED, SPOT):
            readings = Readings(
                times,
                plausibility.by_range(spo2, plausibility.SPO2_RANGE),
                plausibility.by_range(pulse, plausibility.PULSE_RANGE),
                extras,
            )
            counted = [
                plausibility.believed("spo2", raw, value, typed=name == TYPED)
                for raw, value in zip(spo2, readings.spo2.values, strict=True)
            ]
            ended = stream.search.follow(_typed_findings(readings, counted, self._limits))
        else:
            readings = Readings(times, *stream.history.judge(times, spo2, pulse), extras)
            counted = list(readings.spo2.values)
            ended = stream.search.take(readings, self._limits)
        new = (
            readings.select(
                [at for at, row in enumerate(rows) if not row.is_repeat and row[:3] not in stored]
            )
            if stored or any(repeats)
            else readings
        )
        new_times = set(new.times)
        for episode in (*ended, *stream.search.unfinished.values()):
            if episode.opened_at in new_times or episode.peak.at in new_times:
                self._news.add(episode.id)
            if episode.peak.kind == "spo2_low":  # it may rest on values that are too low to be validated
                counted.append(episode.worst)
        self._finished += [episode for episode in ended if episode.id in self._news]
        stream.reached = times[-1]
        self.imported += len(new)
        self.duplicates += len(rows) - len(new)
        self.lowest_spo2 = min(filter(None, (self.lowest_spo2, *counted)), default=None)
        return new


def _typed_findings(readings: Readings, spo2: plausibility.Column, limits: Limits) -> Iterator[Finding]:
    for time, value, pulse in zip(readings.times, spo2, readings.pulse.raw, strict=True):
        yield from judge_typed(time, value, pulse, limits)


def _extras(more: Sequence[dict[str, Any] | None]) -> dict[str, Sequence[Any]]:
    named = {name for each in more if each for name in each}
    columns = {name: [each and each.get(name) for each in more] for name in EXTRAS if name in named}
    if "irregular" in columns:
        columns["irregular"] = [None if flag is None else bool(flag) for flag in columns["irregular"]]
    if "reason" in columns:
        columns["reason"] = [
            word if re.fullmatch(r"[a-z0-9_]+", word or "") else None for word in columns["reason"]
        ]
    return dict(columns)
