"""When a frame's readings were measured, and whether they are live, backlog or a repeat.

A device's clock is a claim. What cannot be shown to be old or repeated is new, and bad news needs less
proof than good. The history is stored by position: add new fields at the end, with a default.
"""

from collections.abc import Callable, Sequence
from typing import Literal

from msgspec import Struct, field
from msgspec.structs import replace

from oxiward_core.base.reading import RawValues
from oxiward_core.base.time_units import EARLIEST, MAX_AHEAD, SECOND
from oxiward_core.frames.decoding import Frame
from oxiward_core.rules.device_clock import JITTER, STEADY_PAUSES, DeviceClock
from oxiward_core.rules.limits import Limits
from oxiward_core.rules.plausibility import EXTREME_PULSE, EXTREME_SPO2, PULSE_RANGE, SPO2_RANGE

Standing = Literal["live", "backlog", "repeat"]
Reason = Literal[
    "on_time",
    "no_time",
    "impossible_time",
    "frozen_clock",
    "keeps_pace",
    "set_back",
    "catching_up",
    "overtaken",
    "already_stored",
]
STANDINGS: dict[Reason, Standing] = {
    "on_time": "live",
    "no_time": "live",
    "impossible_time": "live",  # before 2020, or too far ahead
    "frozen_clock": "live",
    "keeps_pace": "live",  # its clock is off, by a steady amount
    "set_back": "live",  # dated before what it follows, and not shown to be old
    "catching_up": "backlog",  # old, and in order
    "overtaken": "backlog",  # older than what the device has already sent
    "already_stored": "repeat",
}

LIVE_WITHIN = 15 * SECOND
_NUDGE = SECOND
_NO_CLAIM = 2**62
_STRETCHES_KEPT = 32
_FLAT_AFTER = 10  # readings
_SPO2_VALUES = (EXTREME_SPO2[0], SPO2_RANGE[1])
_PULSE_VALUES = (EXTREME_PULSE[0], PULSE_RANGE[1])

Values = tuple[float | None, float | None]
Stored = Callable[[int, int], RawValues]
"""What the pairing has stored between two times, both included."""


class Stretch(Struct, array_like=True, gc=False):
    """Claimed times that were stored elsewhere, so that they can be found if they come again."""

    first: int
    last: int
    shift: int
    is_proven: bool


class History(Struct, array_like=True, gc=False):
    """What is known of one pairing's stream. Times are as stored, unless called claimed."""

    until: int = 0
    spo2_until: int = 0
    pulse_until: int = 0
    """The stream's newest reading, and its newest with each vital."""
    stored_until: int = 0
    skew: int = 0
    clock: DeviceClock = field(default_factory=DeviceClock)
    stretches: list[Stretch] = []
    claimed_until: int = 0
    last_claim: int | None = None
    last_arrival: int = 0
    last_reason: Reason = "overtaken"
    clashes: int = 0
    copies: int = 0
    """How often the last claim came again, with other values and with the same."""
    frozen_at: int | None = None
    last_values: int = 0
    flat_for: int = 0
    overtaken: int = 0
    """How many frames in a row have been."""

    def rewind(self, now: int) -> None:
        """Our own clock was set back, so no offset from it holds, and what follows is not history."""
        back = max(0, self.until - (now - MAX_AHEAD))
        self.until, self.skew = self.until - back, self.skew + back
        self.spo2_until, self.pulse_until = self.spo2_until - back, self.pulse_until - back
        self.clock, self.last_arrival = DeviceClock(), min(self.last_arrival, now - MAX_AHEAD)


class Placement(Struct, gc=False):
    reason: Reason
    frame: Frame
    """Without the values that are stored already."""
    times: Sequence[int]
    moved: bool = False
    """The times are ours, and not the device's."""
    skew: int = 0
    """Added to the times, it puts them after all that the rules have seen."""
    ahead: int = 0
    """How far the times are ahead of when the readings were really measured."""
    is_newest: bool = False

    @property
    def standing(self) -> Standing:
        return STANDINGS[self.reason]


def place(frame: Frame, arrived_at: int, history: History, stored: Stored, limits: Limits) -> Placement:
    t, clock = frame.t, history.clock
    claimed = frame.times_from(t or 0)
    lag = arrived_at - claimed[-1]
    if not t or t == history.frozen_at:
        reason: Reason = "no_time" if t is None else "frozen_clock" if t else "impossible_time"
        return _put(reason, frame, claimed, lag, arrived_at, history, stored)

    is_possible = t >= EARLIEST and lag >= -MAX_AHEAD
    # The frames of a live stream come no faster than they are measured. Half allows for the network.
    is_due = 2 * (arrived_at - history.last_arrival) >= len(claimed) * frame.dt
    is_flat = bool(history.stretches) and _note_values(frame, is_due, history)
    new, clashes = _compare(frame, claimed, lag, is_possible, is_flat, history, stored)
    # A repeat is dated in the past. One dated this very moment is from a clock that has come round again.
    has_come_round = is_due and abs(lag) <= JITTER and history.claimed_until > claimed[-1] + MAX_AHEAD
    if not new and has_come_round and ends_badly(frame, limits):
        new = range(len(claimed))
    if t != history.last_claim:
        history.copies = 0
    elif new:
        history.clashes += clashes
    elif is_due and ends_badly(frame, limits):  # a frozen clock and a steady fall look like one frame resent
        history.copies, history.last_arrival = history.copies + 1, arrived_at
    if t == history.last_claim and history.clashes * 2 + history.copies >= 4:
        history.frozen_at = t
        return _put("frozen_clock", frame, claimed, lag, arrived_at, history, stored)
    if not new:
        return Placement("already_stored", frame, ())
    if t != history.last_claim:
        history.last_claim, history.clashes = t, 0

    went_back = t <= history.claimed_until and (lag <= MAX_AHEAD or t > history.until)
    # On the heels of another, a good frame is as likely a late one whose fast clock makes it look current.
    went_back = went_back and (is_due or ends_badly(frame, limits))
    clock.observe(claimed[-1], arrived_at, is_possible=is_possible, went_back=went_back)
    end = claimed[-1]
    if len(new) < len(claimed):
        frame, claimed = frame.select(new), [claimed[i] for i in new]
    if not (is_possible or clock.shift):
        reason = "impossible_time"
    elif not _is_behind(frame, end + clock.shift, lag - clock.offset, arrived_at, history):
        reason = (
            "catching_up" if lag - clock.offset > LIVE_WITHIN else "keeps_pace" if clock.offset else "on_time"
        )
    elif ends_badly(frame, limits) and _may_be_live(is_due, clashes, history):
        reason = "set_back"
        clock.adopt(lag)
    else:
        reason = "overtaken"
    if reason != "overtaken":
        history.claimed_until = end
    shift = lag if reason == "impossible_time" else clock.shift
    placement = _put(reason, frame, claimed, shift, arrived_at, history, stored)
    if (shift := placement.times[0] - claimed[0]) and (t >= EARLIEST or clock.shift):
        _remember(Stretch(claimed[0], claimed[-1], shift, bool(clock.shift)), history)
    return placement


def ends_badly(frame: Frame, limits: Limits) -> bool:
    spo2, pulse = _last_value(frame.spo2, _SPO2_VALUES), _last_value(frame.pulse, _PULSE_VALUES)
    return (spo2 is not None and limits.crossed("spo2", frame.spo2[spo2])) or (
        pulse is not None and limits.crossed("pulse", frame.pulse[pulse])
    )


def _note_values(frame: Frame, is_due: bool, history: History) -> bool:
    """Whether live frames have been bringing these very values for a while."""
    values = hash(tuple(value or 0 for value in (*frame.spo2, *frame.pulse)))
    history.flat_for = history.flat_for + len(frame.spo2) if is_due and values == history.last_values else 0
    history.last_values = values
    return history.flat_for >= _FLAT_AFTER


def _compare(
    frame: Frame,
    claimed: Sequence[int],
    lag: int,
    is_possible: bool,
    is_flat: bool,
    history: History,
    stored: Stored,
) -> tuple[Sequence[int], bool]:
    """The positions of the readings that bring a value not yet stored, and whether any contradicts one."""
    first, last, clock = claimed[0], claimed[-1], history.clock
    new: Sequence[int] = range(len(claimed))
    if first > history.stored_until and not history.stretches:
        return new, False
    # A changed clock passes through times that it has claimed before. A flat stream then matches by itself.
    is_next = is_flat and first > history.claimed_until and abs(lag - clock.offset) <= JITTER
    if is_next and clock.shift:
        return new, False
    shifts = {
        each.shift
        for each in history.stretches
        if each.first <= last and first <= each.last and (is_possible or each.is_proven)
        if abs(each.shift) <= _NUDGE or not (is_next or (is_flat and abs(lag) <= JITTER))
    }
    if EARLIEST <= first <= history.stored_until:
        shifts.add(0)
    clashes = False
    for shift in sorted(shifts):
        there = stored(first + shift, last + shift)
        found = {i: _against(frame, i, _claimed_so(there.get(claimed[i] + shift), shift)) for i in new}
        new = [i for i, outcome in found.items() if outcome != "same"]
        clashes = clashes or "differs" in found.values()
    return new, clashes


def _claimed_so(there: tuple[float | None, float | None, int | None] | None, shift: int) -> Values | None:
    """A stored reading's values, unless it was put at its time from another claim."""
    return there[:2] if there and (there[2] or 0) == shift else None


def _against(frame: Frame, i: int, there: Values | None) -> Literal["adds", "same", "differs"]:
    if there is None:
        return "adds"
    others = [
        old for new, old in zip((frame.spo2[i], frame.pulse[i]), there, strict=True) if new not in (None, old)
    ]
    return "same" if not others else "differs" if any(old is not None for old in others) else "adds"


def _is_behind(frame: Frame, end: int, late_by: int, arrived_at: int, history: History) -> bool:
    if late_by <= JITTER or end >= history.until:
        return False
    newest = _newest_like(frame, history)
    # Times that have not yet come make nothing old.
    return end < newest and not (newest > arrived_at + JITTER and late_by <= MAX_AHEAD)


def _may_be_live(is_due: bool, clashes: bool, history: History) -> bool:
    """It came in place of the next live frame, or says that a stored moment was different, or keeps pace."""
    if (is_due and STANDINGS[history.last_reason] == "live") or (
        clashes and (is_due or not history.overtaken)
    ):
        return True
    if (pace := history.clock.pace) is None:
        return False
    # A backlog that stalls pauses too, so in one that has been flowing a single pause shows nothing.
    if history.overtaken == 1:
        return pace.losing_pauses > 0
    return pace.losing_pauses >= STEADY_PAUSES and pace.last_arrival - pace.losing_since >= JITTER


def _newest_like(frame: Frame, history: History) -> int:
    """The stream's newest reading of the vitals that the frame has. Empty readings overtake nothing."""
    vitals = (frame.spo2, _SPO2_VALUES, history.spo2_until), (frame.pulse, _PULSE_VALUES, history.pulse_until)
    had = [until for column, limits, until in vitals if _last_value(column, limits) is not None]
    return max(had, default=history.until)


def _put(
    reason: Reason,
    frame: Frame,
    claimed: Sequence[int],
    shift: int,
    arrived_at: int,
    history: History,
    stored: Stored,
) -> Placement:
    times = [time + shift for time in claimed] if shift else claimed
    by_arrival = reason in ("no_time", "impossible_time", "frozen_clock")
    if times[0] <= history.stored_until:
        frame, times = _make_room(frame, times, stored, None if by_arrival else shift)
    first, end = times[0], times[-1]
    if moved_by := _NO_CLAIM if not frame.t or reason == "frozen_clock" else first - claimed[0]:
        frame.extras["shift"] = [moved_by] * len(times)
    history.stored_until = max(history.stored_until, end)
    history.last_arrival, history.last_reason = arrived_at, reason
    history.overtaken = history.overtaken + 1 if reason == "overtaken" else 0
    ahead = max(end - arrived_at, 0 if by_arrival else shift - history.clock.offset)
    if reason == "overtaken":
        return Placement(reason, frame, times, bool(shift), history.skew, ahead)
    # Frames that are placed by arrival and come on each other's heels were not measured so.
    may_crowd = by_arrival or (reason == "set_back" and bool(shift))
    crowded_until = history.until + (round(frame.dt / 10) if may_crowd else 0)
    if first <= crowded_until and (may_crowd or first <= _newest_like(frame, history)):
        history.skew += history.until - first + round(frame.dt)
        history.until = history.spo2_until = history.pulse_until = first - 1
    is_newest, history.until = end >= history.until, max(history.until, end)
    if (i := _last_value(frame.spo2, _SPO2_VALUES)) is not None:
        history.spo2_until = times[i]
    if (i := _last_value(frame.pulse, _PULSE_VALUES)) is not None:
        history.pulse_until = times[i]
    return Placement(reason, frame, times, by_arrival or bool(shift), history.skew, ahead, is_newest)


def _make_room(
    frame: Frame, times: Sequence[int], stored: Stored, shift: int | None
) -> tuple[Frame, Sequence[int]]:
    """An absent vital is filled in. Otherwise the frame steps past the taken times, by milliseconds."""
    reach = _NUDGE
    taken = stored(times[0], times[-1] + reach)
    if shift is not None and all(
        time not in taken
        or ((there := _claimed_so(taken[time], shift)) and _against(frame, i, there) == "adds")
        for i, time in enumerate(times)
    ):
        spo2, pulse = (
            [
                value if taken.get(time, (None, None))[n] is None else None
                for time, value in zip(times, column, strict=True)
            ]
            for n, column in enumerate((frame.spo2, frame.pulse))
        )
        return replace(frame, spo2=spo2, pulse=pulse), times
    nudge = 0
    while not taken.keys().isdisjoint(time + nudge for time in times):
        if (nudge := nudge + 1) > reach:
            reach *= 2
            taken = stored(times[0], times[-1] + reach)
    return frame, [time + nudge for time in times]


def _remember(new: Stretch, history: History) -> None:
    for old in history.stretches:
        if old.shift == new.shift:
            new.first, new.last = min(old.first, new.first), max(old.last, new.last)
    others = [old for old in history.stretches if old.shift != new.shift]
    history.stretches = [*others[1 - _STRETCHES_KEPT :], new]


def _last_value(column: Sequence[float | None], limits: tuple[int, int]) -> int | None:
    """The position of the last value that a living patient could have."""
    i = len(column) - 1
    while i >= 0:
        if (value := column[i]) is not None and limits[0] <= value <= limits[1]:
            return i
        i -= 1
    return None
