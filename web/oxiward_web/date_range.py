"""A form's From and To dates, either of which may be left empty."""

from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from fastapi import Depends, Query

from oxiward_core.base.time_units import END_OF_TIME, from_datetime
from oxiward_core.errors import Invalid


@dataclass(frozen=True)
class _Days:
    first: Annotated[date | Literal[""], Query(alias="from")] = ""
    last: Annotated[date | Literal[""], Query(alias="to")] = ""

    def span(self, zone: str) -> tuple[int | None, int | None]:
        """From the first day's first millisecond to the last day's last."""
        if self.first and self.last and self.first > self.last:
            raise Invalid("The From date is after the To date.")
        start, end = (
            min(max(from_datetime(datetime.combine(day, at, ZoneInfo(zone))), 0), END_OF_TIME)
            if day
            else None
            for day, at in ((self.first, time.min), (self.last, time.max))
        )
        return start, end


Days = Annotated[_Days, Depends(_Days)]
