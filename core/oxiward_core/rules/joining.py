"""Frames of backlog that follow on from each other are judged as one, which costs half as much.

Only frames that would each be placed as new, old and in order are joined. A test holds that this changes no
verdict and no alert.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from oxiward_core.base.time_units import EARLIEST, SECOND
from oxiward_core.frames.decoding import MAX_READINGS, Frame
from oxiward_core.rules.placement import LIVE_WITHIN, History


def joined(frames: Sequence[Frame], arrivals: Sequence[int], history: History) -> Iterator[tuple[int, Frame]]:
    """One device's frames, with their positions. A run is its first frame, lengthened, at its last one's.

    Place each before asking for the next, so that the history is up to date.
    """
    at = 0
    while at < len(frames):
        frame, began = frames[at], arrivals[at]
        at += 1
        if at < len(frames) and _may_lead(frame, history):
            while (
                at < len(frames)
                and 0 <= arrivals[at] - began <= SECOND
                and _follows(frame, frames[at], began)
            ):
                _lengthen(frame, frames[at])
                at += 1
        yield at - 1, frame


def _may_lead(frame: Frame, history: History) -> bool:
    newest = max(EARLIEST, history.stored_until, history.claimed_until, history.frozen_at or 0)
    for stretch in history.stretches:
        newest = max(newest, stretch.last)
    is_new = (frame.t or 0) > newest and not history.clock.offset
    return is_new and frame.dt == int(frame.dt) and _is_plain(frame)


def _follows(run: Frame, frame: Frame, arrived_at: int) -> bool:
    count, more = len(run.spo2), len(frame.spo2)
    return (
        frame.t is not None
        and frame.t - count * run.dt == run.t
        and frame.t + more * run.dt < arrived_at - LIVE_WITHIN
        and count + more <= MAX_READINGS
        and frame.dt == run.dt
        and frame.battery == run.battery
        and frame.extras.keys() == run.extras.keys()
        and _is_plain(frame)
    )


def _is_plain(frame: Frame) -> bool:
    return not (frame.fault or frame.wave or frame.spot or frame.estimated or frame.other_version)


def _lengthen(run: Any, frame: Frame) -> None:
    """In place: a decoded frame's columns are lists of its own."""
    run.spo2 += frame.spo2
    run.pulse += frame.pulse
    for name, column in frame.extras.items():
        run.extras[name] += column
    run.parts += 1
