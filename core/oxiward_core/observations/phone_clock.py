"""When a check that waited on a phone was typed. A phone's clock may be wrong, and may be set meanwhile."""

from typing import NamedTuple

from pydantic import Field

from oxiward_core.base.fields import GivenTime, Input
from oxiward_core.base.time_units import MINUTE, SECOND

_AT_ONCE = 2 * SECOND
_SLACK = MINUTE  # a slow request, and the drift of some days


class Contact(Input):
    """What both clocks read at one moment."""

    phone: GivenTime
    server: GivenTime


class PhoneClock(Input):
    typed_at: GivenTime
    sent_at: GivenTime
    last_contact: Contact | None = Field(None, description="The last before it was typed.")


class Placed(NamedTuple):
    time: int
    estimated: bool = False


def place(clock: PhoneClock, now: int, earliest: int, worrying: bool) -> Placed:
    """The time is counted back from now, and on from the last contact. They differ if a clock was set.

    In doubt, bad news is as new as it can be, and good news as old.
    """
    waited, contact = clock.sent_at - clock.typed_at, clock.last_contact
    counts = [now if 0 <= waited < _AT_ONCE else now - waited]
    if contact:
        counts.append(contact.server + clock.typed_at - contact.phone)
        earliest = max(earliest, contact.server)
    earliest = min(earliest, now)
    possible = [min(max(each, earliest), now) for each in counts if earliest - _SLACK <= each <= now + _SLACK]
    if not possible:
        return Placed(now if worrying else earliest, estimated=True)
    if max(possible) - min(possible) > _SLACK:
        return Placed(max(possible) if worrying else min(possible), estimated=True)
    # The count from the last contact holds no time spent on the way, so it keeps checks in their order.
    return Placed(possible[0] if counts[0] == now else possible[-1])
