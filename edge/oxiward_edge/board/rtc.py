"""The board's calendar clock. Only TLS reads it, to check a certificate's dates."""

import time

from machine import RTC

from ..settings import Settings

_MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"
_EPOCH_S = 946_684_800 if time.gmtime(0)[0] == 2000 else 0


def set_time(unix_ms: int) -> None:
    year, month, day, hour, minute, second, weekday = time.gmtime(unix_ms // 1000 - _EPOCH_S)[:7]
    RTC().datetime((year, month, day, weekday, hour, minute, second, 0))


def earliest(settings: Settings) -> int:
    """The latest time that is known to have passed."""
    return int(max(settings.get("built_ms", 0), settings.get("time_ms", 0), _EPOCH_S * 1000))


def accept_date(settings: Settings, date: str) -> bool:
    """Takes an HTTP date that nobody vouches for, if it is not before `earliest`. True if the clock moved."""
    try:
        _, day, month, year, clock = date.split()[:5]
        hour, minute, second = (int(part) for part in clock.split(":"))
        moment = (int(year), _MONTHS.index(month) // 3 + 1, int(day), hour, minute, second, 0, 0)
        seconds = time.mktime(moment)
    except (ValueError, OverflowError):
        return False
    if (seconds + _EPOCH_S) * 1000 < earliest(settings) or abs(seconds - time.time()) < 10:
        return False
    set_time((seconds + _EPOCH_S) * 1000)
    return True
