"""From the times on a device's clock to UTC, through the changes of daylight saving."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, timezone, tzinfo
from typing import TypeVar

from oxiward_core.files.options import Ambiguous, Question

T = TypeVar("T")

_MINUTE = 60_000
_UNBROKEN = range(-5 * _MINUTE, 10 * _MINUTE)  # steps that no change of the clocks can hide in
_SAME_NIGHT = range(6 * 60 * _MINUTE)
_MAX_HELD = 20_000


def wall_time(ms: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(milliseconds=ms)  # noqa: DTZ001  a wall clock has no zone


class LocalTime:
    """Time runs on evenly in an unbroken recording, whether or not the device changed its clock."""

    def __init__(self, zone: tzinfo, newest_first: bool, notes: list[str]) -> None:
        self._zone = zone
        self._sign = -1 if newest_first else 1
        self._notes = notes

    def to_utc(self, rows: Iterable[tuple[int, int | None, T]]) -> Iterator[tuple[int, T]]:
        """Takes (wall time, the offset that the row states or None, anything), in the order of the file."""
        held: list[tuple[int, T]] = []  # in the hour that comes twice, until a later row shows which it is
        last: int | None = None
        offset: int | None = None
        placed = 0
        for wall, stated, item in rows:
            if stated is not None:
                yield wall - stated, item
                continue
            step = None if last is None else (wall - last) * self._sign
            unbroken = step is not None and step in _UNBROKEN
            if not unbroken or held or offset is None:
                first, second, twice = self._offsets(wall)
                went_back = twice and step is not None and -60 * _MINUTE <= step < _UNBROKEN.start
                onward = twice and step is not None and _UNBROKEN.start <= step < 60 * _MINUTE
                if held and not (onward and len(held) < _MAX_HELD):
                    was = self._offsets(held[0][0])
                    offset = was[1] if unbroken else was[0]
                    if not (unbroken or went_back):
                        self._note_twice(held[0][0])
                    yield from ((at - offset, each) for at, each in held)
                    held = []
                if went_back:
                    offset = second
                elif twice and (held or not onward):
                    held.append((wall, item))
                elif not onward and not (
                    step is not None and step in _SAME_NIGHT and self._lags(last, offset)
                ):
                    offset = first
            elif wall // (60 * _MINUTE) != (last or 0) // (60 * _MINUTE):
                self._lags(wall, offset)
            last = wall
            if not held and offset is not None:
                placed += 1
                yield wall - offset, item
        if held:
            if not placed:
                raise self._which_hour(held[0][0], "The whole file lies")
            self._note_twice(held[0][0])
            offset = self._offsets(held[0][0])[0]
            yield from ((at - offset, each) for at, each in held)

    def offset_at_start(self, wall: int) -> int:
        """For a recording that states its start, and counts on from it."""
        first, _, twice = self._offsets(wall)
        if twice:
            raise self._which_hour(wall, "The recording starts")
        return first

    def _offsets(self, wall: int) -> tuple[int, int, bool]:
        """The offsets that a wall time has, in the order of the file, and whether it comes twice."""
        moment = wall_time(wall)
        earlier, later = (
            (self._zone.utcoffset(moment.replace(fold=fold)) or timedelta()) // timedelta(milliseconds=1)
            for fold in (0, 1)
        )
        twice = earlier > later
        return (later, earlier, twice) if twice and self._sign < 0 else (earlier, later, twice)

    def _lags(self, wall: int | None, offset: int | None) -> bool:
        """Whether the device has gone on in the old time after the clocks changed."""
        if wall is None or offset is None:
            return False
        first, second, twice = self._offsets(wall)
        if offset == first == second or twice:
            return False
        note = "The clocks changed during this recording and the device's did not; its times run on unbroken."
        if note not in self._notes:
            self._notes.append(note)
        return True

    def _note_twice(self, wall: int) -> None:
        self._notes.append(f"{wall_time(wall):%H:%M on %Y-%m-%d} came twice, and the first was taken.")

    def _which_hour(self, wall: int, what: str) -> Ambiguous:
        choices = [str(timezone(timedelta(milliseconds=offset))) for offset in self._offsets(wall)[:2]]
        message = (
            f"{what} in the hour that came twice when the clocks went back on "
            f"{wall_time(wall):%Y-%m-%d}. Give timezone as {' or '.join(choices)}."
        )
        return Ambiguous([Question("timezone", message, choices)], for_one_file=True)
