"""Time is a whole number of Unix milliseconds everywhere inside, and RFC 3339 at the edges."""

from datetime import UTC, datetime, timedelta

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
EARLIEST = 1_577_836_800_000  # 2020: a clock that says less was never set
MAX_AHEAD = 2 * MINUTE  # how far ahead of ours another clock may be, and still be believed
SET_BACK_BY = 30 * SECOND  # a stored moment further ahead than this shows that our own clock was set back
END_OF_TIME = 253_370_764_800_000  # the year 9999, which every zone can still show

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(moment: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=moment)


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def rfc3339(moment: int) -> str:
    precision = "milliseconds" if moment % SECOND else "seconds"
    return to_datetime(moment).isoformat(timespec=precision).replace("+00:00", "Z")
