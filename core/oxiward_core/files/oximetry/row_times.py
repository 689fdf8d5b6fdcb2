"""The wall time of each row of a table, which may depend on the rows before it, as past midnight."""

from collections.abc import Callable

from oxiward_core.base.time_units import DAY, HOUR
from oxiward_core.errors import Invalid
from oxiward_core.files.cells import quoted
from oxiward_core.files.oximetry.time_columns import TimeColumns
from oxiward_core.files.time_spellings import day_ms, doubt_about_month, readings_of_day


def reader(columns: TimeColumns, newest_first: bool) -> Callable[[list[str]], tuple[int, int | None] | None]:
    """A reader for one pass: a row's wall time and stated offset, or None when it has no time."""
    sign = -1 if newest_first else 1
    midnight, text, last = columns.start, "", None

    def wall(cells: list[str]) -> tuple[int, int | None] | None:
        nonlocal midnight, text, last
        stamp = columns.stamp(cells)
        if stamp is None:
            return None
        day, ms, offset = stamp
        carried = not (columns.is_dated and day)
        if day != text and not carried:
            known = readings_of_day(day).get(columns.day_order)
            if known is None:
                return None
            if doubt := doubt_about_month(day):
                raise Invalid(f"The date {quoted(day)} {doubt}.")
            midnight, text = day_ms(known), day
        if midnight is None or (columns.is_dated and carried and len(columns.places) == 1):
            return None
        if ms is None:  # some programs leave out a time of 00:00:00
            if carried or last is None or len(columns.places) > 1 or abs(midnight - last) > HOUR:
                return None
            ms = 0
        if last is not None and not columns.is_elapsed and abs(step := (midnight + ms - last) * sign) > HOUR:
            _check_half_days(last, step)
            if carried and step < -2 * HOUR:
                midnight, text = midnight + sign * DAY, ""
        if columns.is_elapsed and last is not None and midnight + ms < last - 1000:
            midnight = _after_wrap(midnight, ms, last, columns.text(cells))
        last = midnight + ms
        return last, offset

    return wall


def _after_wrap(start: int, ms: int, last: int, text: str) -> int:
    """A stopwatch that shows no hours starts again after 59:59. Any other step back is a fault."""
    if not 0 < start + HOUR + ms - last <= 60_000:
        raise Invalid(f"The stopwatch goes back to {quoted(text)}. Import each run as a file of its own.")
    return start + HOUR


def _check_half_days(last: int, step: int) -> None:
    """12:59 then 1:00, or 11:59 then 12:00 of the next day, is a clock of 12 hours."""
    minute = last % DAY // 60_000
    if (minute == 12 * 60 + 59 and 0 < step + 12 * HOUR <= 60_000) or (
        minute == 11 * 60 + 59 and 0 < step - DAY <= 60_000 and (last + step) % DAY >= 12 * HOUR
    ):
        raise Invalid("The times are on a 12-hour clock with no AM or PM. Export again with 24-hour times.")
