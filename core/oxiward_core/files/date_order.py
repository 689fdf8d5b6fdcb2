"""Whether a file's dates put the day, the month or the year first."""

import re
from collections.abc import Iterable
from datetime import date

from oxiward_core.files.cells import quoted
from oxiward_core.files.options import Ambiguous, Question
from oxiward_core.files.time_spellings import ORDERS, Order, Stamp, day_ms, readings_of_day

_ONE_NIGHT_MS = 6 * 3_600_000


def settle_order(stamps: Iterable[Stamp], today: date) -> Order:
    """Reads no further than the first date that settles it. Raises Ambiguous when none does."""
    possible = list(ORDERS)
    doubtful = ""
    previous: Stamp | None = None
    for stamp in stamps:
        if previous is None or stamp.day != previous.day:
            days = _likely(readings_of_day(stamp.day), today)
            if not days:
                continue
            possible = [order for order in possible if order in days] or possible
            if previous is not None:
                possible = _through_midnight(previous, stamp, possible) or possible
            if len(possible) == 1:
                return possible[0]
            if len({days.get(order) for order in possible}) > 1:
                doubtful = doubtful or stamp.day
            elif re.match(r"\d{4}\D", stamp.day) or re.search(r"[^\W\d]{3}", stamp.day):
                return possible[0]  # spelled so that the order does not matter
        previous = stamp
    days = {order: day for order, day in readings_of_day(doubtful).items() if order in possible}
    if not doubtful:
        return possible[0]
    if "dmy" in possible and re.search(r"\d\. ?\d\d?\. ?\d", doubtful) and "ymd" not in possible:
        return "dmy"  # where dates are written with dots, the month is never first
    meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in days.values())
    message = (
        f"The date {quoted(doubtful)} could be {meanings}, and no other date in the file settles it. "
        f"Give date_order as {' or '.join(possible)}."
    )
    raise Ambiguous([Question("date_order", message, list(possible))])


def _likely(days: dict[Order, date], today: date) -> dict[Order, date]:
    """A short year comes last, unless reading it first gives a recent or a later day that has been."""
    others = [day for order, day in days.items() if order != "ymd"]
    if "ymd" in days and others and len(set(days.values())) > 1:
        year_first = days["ymd"]
        is_older = year_first.year < min(min(others).year, today.year - 1) and min(others).year <= today.year
        if year_first.year > today.year or is_older:
            return {order: day for order, day in days.items() if order != "ymd"}
        if min(others).year > today.year:
            return {"ymd": year_first}
    return days


def _through_midnight(before: Stamp, after: Stamp, orders: list[Order]) -> list[Order]:
    """The orders in which two neighbouring rows are in one night, rather than a month apart."""
    first, second = readings_of_day(before.day), readings_of_day(after.day)
    if before.ms is None or after.ms is None:
        return []
    return [
        order
        for order in orders
        if order in first
        and order in second
        and abs(day_ms(second[order]) + after.ms - day_ms(first[order]) - before.ms) < _ONE_NIGHT_MS
    ]
