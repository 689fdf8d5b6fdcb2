"""Lists come a page at a time, with an opaque cursor to the next."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any, Generic, TypeVar

import msgspec
from pydantic import BaseModel
from sqlalchemy import ColumnElement, Connection, Row, Select, tuple_

from oxiward_core.errors import Invalid

DEFAULT_LIMIT = 1000
MAX_LIMIT = 10_000

Item = TypeVar("Item")
Position = tuple[int, str]
_Position = tuple[
    Annotated[int, msgspec.Meta(ge=0, le=2**62)], Annotated[str, msgspec.Meta(pattern=r"^[\w-]{0,64}$")]
]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = None


@dataclass(frozen=True)
class Paging:
    limit: int = DEFAULT_LIMIT
    cursor: str | None = None

    def after(self) -> Position | None:
        """The position of the last item of the page before."""
        if not self.cursor:
            return None
        try:
            return msgspec.json.decode(urlsafe_b64decode(self.cursor + "=="), type=_Position)
        except (ValueError, msgspec.DecodeError):
            raise Invalid("The cursor is not one that this list gave out.") from None

    def cut(
        self, items: Iterable[Item], position: Callable[[Item], Position]
    ) -> tuple[list[Item], str | None]:
        """One page of `items`, which start after the cursor, and the cursor to the rest."""
        taken = list(islice(items, self.limit + 1))
        if len(taken) <= self.limit:
            return taken, None
        cursor = urlsafe_b64encode(msgspec.json.encode(position(taken[-2]))).decode().rstrip("=")
        return taken[:-1], cursor

    def of(self, items: Sequence[Item]) -> Page[Item]:
        """One page of a short list that is read whole each time. The cursor counts the items passed."""
        start, _ = self.after() or (0, "")
        page, cursor = self.cut(items[start:], lambda _: (start + self.limit, ""))
        return Page(items=page, next=cursor)

    def newest_first(
        self,
        conn: Connection,
        query: Select[*tuple[Any, ...]],
        time: ColumnElement[int],
        id: ColumnElement[str],
    ) -> tuple[list[Row[*tuple[Any, ...]]], str | None]:
        """One page of a query that selects both `time` and `id`."""
        if after := self.after():
            query = query.where(tuple_(time, id) < after)
        rows = conn.execute(query.order_by(time.desc(), id.desc()).limit(self.limit + 1)).all()
        return self.cut(rows, lambda row: (row._mapping[time], row._mapping[id]))

    def last_written_first(
        self, conn: Connection, query: Select[*tuple[Any, ...]], key: ColumnElement[int]
    ) -> tuple[list[Row[*tuple[Any, ...]]], str | None]:
        """One page of a query that selects a serial `key`, whose order no clock can upset."""
        if after := self.after():
            query = query.where(key < after[0])
        rows = conn.execute(query.order_by(key.desc()).limit(self.limit + 1)).all()
        return self.cut(rows, lambda row: (row._mapping[key], ""))
