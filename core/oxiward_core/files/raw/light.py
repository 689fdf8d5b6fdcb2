"""Which columns of numbers are red and infrared light, when nothing names them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from oxiward_core.errors import Invalid

HOW_TO_NAME = "Name them with --red and --ir."
ENOUGH_ROWS = 50  # light can rise for a second on end, so fewer prove little
_DIMMER = 20  # ambient light is at least this many times weaker than an LED's

Columns = Mapping[int, Sequence[float]]


class Channels(NamedTuple):
    """The columns that a user named, by name or by number from 1. Empty means not given."""

    red: str = ""
    ir: str = ""


UNNAMED = Channels()


def counts_up(values: Sequence[float]) -> bool:
    """A time or a counter, even one that wraps or restarts. Light goes up and down."""
    steps = [later - earlier for earlier, later in pairwise(values)]
    rises, falls = sum(step > 0 for step in steps), [step for step in steps if step < 0]
    if not falls:
        return len(steps) >= 8 and rises >= min(3, len(steps) // 8) and values[0] != values[-1]
    # A counter falls only to start again, and rises by one step.
    usual, times = Counter(step for step in steps if step > 0).most_common(1)[0] if rises else (0, 0)
    is_rare = len(falls) * ENOUGH_ROWS < rises or (usual == 1 and times == rises > 4 * len(falls))
    return is_rare and max(falls) < -4 * usual


def assume_light(columns: Columns, known: Sequence[int] = ()) -> tuple[list[int], int | None]:
    """The first two columns that can be light, after any that are `known`, and the one with the time."""
    counting = [place for place, values in columns.items() if place not in known and counts_up(values)]
    light = [place for place in columns if place not in counting and place not in known]
    wanted = 2 - len(known)
    if len(varying := [place for place in light if len(set(columns[place])) > 1]) >= wanted:
        light = varying
    levels = {place: abs(median(columns[place])) for place in (*known, *light)}
    if len(levels) > 1 and wanted:
        # Of two alone, one that is far weaker is no LED either.
        bright = sorted(levels.values())[-2] if len(levels) > 2 else max(levels.values()) / 2.5
        light = [place for place in light if levels[place] * _DIMMER >= bright]
    if len(light) < wanted:
        raise Invalid(
            "Fewer than two columns can be red and IR: the others only count up, or are too weak to be "
            f"an LED's light. If two are, {HOW_TO_NAME.lower()}"
        )
    # A column that rises by one shows gaps too, but only a time gives the rate.
    counting.sort(key=lambda place: is_row_count(columns[place]))
    return light[:wanted], next(iter(counting), None)


def is_row_count(values: Sequence[float]) -> bool:
    return len(values) > 1 and median(later - earlier for earlier, later in pairwise(values)) == 1
