"""The ward list, and what keeps open pages live."""

import math
import time
from collections.abc import AsyncIterator
from dataclasses import asdict
from functools import lru_cache
from typing import Annotated, Literal

import msgspec
from fastapi import Depends, Header, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, RedirectResponse, StreamingResponse
from markupsafe import Markup
from sqlalchemy.exc import SQLAlchemyError

from oxiward_api.access import Access, Member, Staff
from oxiward_core.base.fields import Line
from oxiward_core.care import wards
from oxiward_core.database import Database
from oxiward_core.errors import NotSignedIn, Refused
from oxiward_core.notify import outbox
from oxiward_core.operations import health
from oxiward_core.overview import ward_list
from oxiward_core.overview.live_members import Asked
from oxiward_core.times import Clock
from oxiward_web import viewer
from oxiward_web.rendering import page, page_router
from oxiward_web.ward_feed import WardFeed

router = page_router()

RECHECK_S = 1.1  # every third beat
FIRST_ROWS = 100
MAX_ROWS = 2000


async def _wanted(
    search: Line = "", ward: Line = "", status: ward_list.Status | Literal[""] = ""
) -> ward_list.Filter:
    return ward_list.Filter(search, ward or None, status or None)


Wanted = Annotated[ward_list.Filter, Depends(_wanted)]
Rows = Annotated[int, Query(ge=1, le=MAX_ROWS)]


@lru_cache(maxsize=1)
def _feed_for(database: Database, clock: Clock) -> WardFeed:
    return WardFeed(database, clock)


def _feed_of(access: Access) -> WardFeed:
    return _feed_for(access.services.database, access.services.clock)


@router.get("/")
def list_page(member: Member, wanted: Wanted, rows: Rows = FIRST_ROWS, wall: bool = False) -> Response:
    if not member.caller.is_staff:
        return RedirectResponse("/home", 303)
    feed = _feed_of(member)
    snapshot = feed.now(Asked.by(member.caller, wanted, rows))
    with member.read() as work:
        mine = wards.listed(work)
        unheard = outbox.unheard(work.conn, [*(ward.id for ward in mine), None])
        left_out = not mine and wards.exist(work.conn)
    member.viewed("patients")
    context = {"wanted": wanted, "rows": rows, "max_rows": MAX_ROWS, "wall": wall, "unheard": unheard}
    context |= {"listing": snapshot.listing, "drawn": Markup("".join(snapshot.rows.values()))}
    return page(
        member, "ward/list.html", ticket=feed.hold(snapshot), wards=mine, left_out=left_out, **context
    )


@router.get("/live/ward")
async def ward_stream(
    staff: Staff,
    wanted: Wanted,
    rows: Rows = FIRST_ROWS,
    drawn: Line = "",
    last_event_id: Annotated[str, Header()] = "",
) -> StreamingResponse:
    """Server-sent events, one a beat: the order, and the rows that changed. Their absence is the alarm."""
    await run_in_threadpool(staff.viewed, "patients")
    return StreamingResponse(
        # On reconnecting it shows its ticket again, though another process may have changed the page.
        _changes(staff, wanted, rows, "" if last_event_id else drawn),
        media_type="text/event-stream",
        headers={"X-Accel-Buffering": "no"},
    )


@router.get("/live/status")
def live_status(staff: Staff) -> JSONResponse:
    """Polled by the other staff pages: a browser allows six connections, too few for a stream a tab."""
    with staff.read() as work:
        system, unanswered = health.check(work.conn, work.now), ward_list.unanswered(work)
        told = {"now": work.now, "unanswered": asdict(unanswered), "viewer": asdict(viewer.of(staff, work))}
    return JSONResponse(told | asdict(system))


def _recheck(access: Access) -> tuple[Access, viewer.Viewer]:
    access = access.again()
    with access.read() as work:
        return access, viewer.of(access, work)


async def _changes(access: Access, wanted: ward_list.Filter, rows: int, ticket: str) -> AsyncIterator[bytes]:
    yield b"retry: 2000\nid: begun\n\n"  # the browser sends the id back whenever it reconnects by itself
    feed = _feed_of(access)
    sent = feed.redeem(ticket)
    checked_at = -math.inf
    while True:
        news = {}
        try:
            if time.monotonic() > checked_at + RECHECK_S:
                checked_at = time.monotonic()
                async with feed.rechecking:
                    access, news["viewer"] = await run_in_threadpool(_recheck, access)
            asked = Asked.by(access.caller, wanted, rows)
            snapshot = await (feed.next(asked) if sent else run_in_threadpool(feed.now, asked))
        except Refused as why:
            yield b"event: ended\ndata: %b\n\n" % (b"signed-out" if isinstance(why, NotSignedIn) else b"gone")
            return
        except SQLAlchemyError:
            return  # the page reconnects
        yield b"data: %b\n\n" % msgspec.json.encode(snapshot.since(sent) | news)
        sent = snapshot
