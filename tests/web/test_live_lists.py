"""Whatever happens, a page that takes the stream's differences holds what a fresh reading would show.

OXIWARD_LIST_SEEDS=50 tries more histories.
"""

import asyncio
import json
import os
import random
import re
import secrets

import msgspec
import pytest
from sqlalchemy import select

from oxiward_core.base.time_units import DAY, HOUR, MINUTE, SECOND, rfc3339
from oxiward_core.care import messages
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import SYSTEM, Caller, UnitOfWork
from oxiward_core.errors import NotFound
from oxiward_core.monitors import storage
from oxiward_core.overview import live_patients, ward_list
from oxiward_core.overview.live_members import Asked
from oxiward_core.overview.ranking import STATUSES
from oxiward_core.overview.ward_list import Filter
from oxiward_core.tables.observations import observations
from oxiward_web import ward_feed, ward_rows
from oxiward_web.app import create_app
from oxiward_web.ward_feed import WardFeed
from tests.support.api import Api
from tests.support.readings import put
from tests.support.ward import Ward, ok

only_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
EVERYONE = Asked.by(SYSTEM, Filter(), 100)
# These two are drawn again by turns, which has tests of its own.
BY_THE_MINUTE = re.compile(r'<td class="hour">.*?</td>|Day -?\d+')


class Page:
    """What ward.js keeps of the messages."""

    def __init__(self, asked):
        self.asked, self.sent, self.held = asked, None, {"rows": {}}

    def take(self, snapshot):
        change = json.loads(msgspec.json.encode(snapshot.since(self.sent)))
        rows = self.held["rows"] | change["rows"]
        self.sent, self.held = snapshot, self.held | change
        self.held["rows"] = {id: rows[id] for id in self.held["order"]}
        return change


class History:
    """Each method that begins with `do_` is something that can happen. Many are refused, which is as good."""

    def __init__(self, database, clock, seed):
        self.api, self.clock, self.rng = Api(database, clock), clock, random.Random(seed)
        self.ward_ids, self.patients, self.ahead = [self.api.add_ward(), self.api.add_ward()], [], {}
        for _ in range(6):
            self.do_enrol(None)
        self.deeds = [getattr(self, name) for name in dir(self) if name.startswith("do_")]
        self.deeds += [self.do_frames] * 4 + [self.do_time] * 4

    def step(self):
        deed = self.rng.choice(self.deeds)
        deed(self.rng.choice(self.patients))
        return deed.__name__

    def one(self, *choices):
        return self.rng.choice(choices)

    def call(self, method, path, **body):
        response = self.api.admin.request(method, path, json=body)
        assert response.status_code < 500 and response.status_code != 405, response.text
        return response

    def states(self):
        with self.api.database.read() as conn:
            return ward_list.described(
                UnitOfWork(conn, SYSTEM, self.clock()), [each.id for each in self.patients]
            )

    def name(self):
        return f"Simulated {self.one('ann', 'Bo', 'Éa', '<slot>')}"

    def do_enrol(self, _):
        details = {"name": self.name(), "ward_id": self.one(None, *self.ward_ids)}
        monitoring = self.one("device", "device", "spot_checks")
        self.patients.append(Ward(self.api.database, self.clock, self.api, monitoring=monitoring, **details))

    def do_frames(self, _):
        for patient in self.rng.sample(self.patients, 3):
            count = self.one(2, 5, 30)
            ahead = self.ahead.setdefault(patient.id, self.one(0, 0, 40 * SECOND))
            frame = {
                "t": self.clock() - (count - 1) * SECOND + self.one(ahead, ahead, ahead, -HOUR),
                "spo2": [self.one(97, 97, 96, 93, 89, 80, None)] * count,
                "pulse": [self.one(72, 72, 115, 140, None)] * count,
                "resp": [self.one(16, 26, None)] * count,
                "quality": [self.one(30, 90)] * count,
                "battery": self.one(80, 79, 5),
            }
            patient.publish(frame)

    def do_time(self, patient):
        """Mostly to about a moment at which something lapses, and with no write at all."""
        with self.api.database.read() as conn:
            memory = storage.memory_of(conn, patient.id)
        latest, link = memory.latest, memory.link
        heard = [latest.spo2_at - latest.ahead, latest.pulse_at, *([link.heard_at] if link else [])]
        lapses = [at + 2 * MINUTE - self.clock() + self.one(-1, 0, 1) for at in heard]
        steps = [step for step in lapses if step > 0] * 2 + [SECOND, 30 * SECOND, 61 * SECOND, 20 * MINUTE]
        self.clock.now += self.one(*steps, 5 * HOUR if memory.plan.spot_check_times else 12 * HOUR)

    def do_set_the_clock_back(self, _):
        self.clock.now -= self.one(1, 20 * SECOND, 3 * MINUTE, HOUR)

    def do_deadlines(self, _):
        for patient in self.patients:
            patient.tick()

    def do_observe(self, patient):
        typed = self.one({"spo2": 97}, {"spo2": 90}, {"temperature": 39.5}, {"symptoms": ["chest_pain"]})
        self.call("POST", f"{patient.path}/observations", **typed)

    def do_strike(self, _):
        with self.api.database.read() as conn:
            typed = conn.execute(
                select(*observations.c["patient_id", "id"]).order_by(observations.c.id)
            ).all()
        if typed:
            patient_id, id = self.one(*typed)
            self.call("POST", f"/api/v1/patients/{patient_id}/observations/{id}/strike", reason="Mistyped")

    def do_answer(self, _):
        if alerts := ok(self.api.admin.get("/api/v1/alerts"))["items"]:
            verb = self.one("acknowledge", "acknowledge", "snooze", "reopen", "resolve")
            self.call("POST", f"/api/v1/alerts/{self.one(*alerts)['id']}/{verb}", note="Seen")

    def do_call(self, patient):
        outcome = self.one("spoke", "no_answer")
        self.call(
            "POST", f"{patient.path}/contacts", outcome=outcome, call_back_minutes=self.one(None, 3, 90)
        )

    def do_cancel_a_call_back(self, _):
        for each in [state.call_backs[0] for state in self.states() if state.call_backs][:1]:
            self.call("DELETE", f"/api/v1/patients/{each.patient_id}/call-backs/{each.id}")

    def do_message(self, patient):
        with self.api.database.write() as conn:
            at_home = UnitOfWork(conn, Caller("", "Home", "patient", patient_id=patient.id), self.clock())
            messages.keep_words_from_home(at_home, patient.id, f"Words {self.rng.random()}")

    def do_read_a_message(self, _):
        for each in [state.oldest_unread_message for state in self.states() if state.unread_messages][:1]:
            self.call("POST", f"/api/v1/patients/{each.patient_id}/messages/read", ids=[each.id])

    def do_change(self, patient):
        changes = (
            {"name": self.name()},
            {"ward_id": self.one(None, *self.ward_ids)},
            {"on_oxygen": self.one(True, False), "phone": f"07700 900{self.rng.randrange(100, 999)}"},
            {"profile": self.one("standard", "chronic_lung")},
            {"monitoring": self.one("device", "spot_checks")},
        )
        patient.change(**self.one(*changes))

    def do_pause(self, patient):
        self.call("POST", f"{patient.path}/pause", until=rfc3339(self.clock() + self.one(1, 90) * MINUTE))

    def do_discharge_readmit_or_erase(self, patient):
        if not patient.get()["discharged_at"]:
            patient.post("/discharge", reason="Simulated")
        elif self.one(True, False) or len(self.patients) < 5:
            patient.post("/readmit")
        else:
            ok(self.api.admin.delete(patient.path))
            self.patients.remove(patient)

    def do_rename_a_ward(self, _):
        ok(self.call("PUT", f"/api/v1/wards/{self.one(*self.ward_ids)}", name=f"Ward {self.rng.random()}"))

    def a_list(self):
        role, ward_ids = self.one(("admin", ()), ("clinician", self.ward_ids[:1]), ("clinician", ()))
        ward_id = self.one(None, *(ward_ids if role == "clinician" else self.ward_ids))
        wanted = Filter(self.one("", "", "ann"), ward_id, self.one(None, None, None, *STATUSES))
        return Asked(role, frozenset(ward_ids), wanted, self.one(1, 3, 100))


def by_plain_queries(database, clock, asked):
    with database.read() as conn:
        work = UnitOfWork(conn, Caller("", "", asked.role, asked.ward_ids), clock())
        page = ward_list.listed(work, Paging(asked.limit), asked.wanted)
        return {
            "order": [patient.id for patient in page.items],
            "more": page.next is not None,
            "counts": ward_list.counts(work, asked.wanted),
            "unanswered": msgspec.to_builtins(ward_list.unanswered(work)),
            "unread": messages.count_unread(work),
        }


@pytest.mark.parametrize("seed", range(int(os.environ.get("OXIWARD_LIST_SEEDS", "1"))))
def test_what_a_page_holds_after_the_differences_is_a_fresh_reading(database, clock, seed, monkeypatch):
    # Everything is read again after a while in any case, which would hide a change that went unnoticed.
    for module, names in (
        (live_patients, ("_STATE_LIFE", "_CONTEXT_LIFE")),
        (ward_rows, ("RENEWED_AFTER", "OLDEST")),
    ):
        for name in names:
            monkeypatch.setattr(module, name, 100_000 * DAY)
    ids = random.Random(seed)  # they settle ties, so a history repeats only if they do
    monkeypatch.setattr(secrets, "token_hex", lambda size: ids.randbytes(size).hex())
    history, feed, done = History(database, clock, seed), WardFeed(database, clock), []
    pages = [Page(EVERYONE), *(Page(history.a_list()) for _ in range(3))]
    for _ in range(80 if database.is_sqlite else 20):
        done.append(history.step())
        if history.rng.random() < 0.2:  # another filter, another user, or a new connection
            pages[history.one(1, 2, 3)] = Page(history.a_list())
        keeping_up = [pages[0], *history.rng.sample(pages[1:], 2)]
        lists = [page.asked for page in keeping_up]
        kept, fresh = feed.read(lists), WardFeed(database, clock).read(lists)
        for page in keeping_up:
            page.take(kept[page.asked])
            for id, row in fresh[page.asked].rows.items():
                assert BY_THE_MINUTE.sub("", page.held["rows"][id]) == BY_THE_MINUTE.sub("", row), done
        page = history.one(*keeping_up)
        expected = by_plain_queries(database, clock, page.asked)
        assert {name: page.held[name] for name in expected} == expected, (page.asked, done)


@only_sqlite
def test_only_the_rows_that_differ_are_sent_and_a_frame_reads_no_record(ward, monkeypatch):
    quiet, feed, page = ward.another(), WardFeed(ward.database, ward.clock), Page(EVERYONE)
    ward.stream(10, spo2=96)
    assert page.take(feed.read([EVERYONE])[EVERYONE])["rows"].keys() == {ward.id, quiet.id}
    ward.stream(5, spo2=97)
    monkeypatch.delattr(ward_list, "described")
    change = page.take(feed.read([EVERYONE])[EVERYONE])
    assert (list(change["rows"]), "order" in change) == ([ward.id], False)
    assert ">97</b>" in change["rows"][ward.id]
    assert page.take(feed.read([EVERYONE])[EVERYONE])["rows"] == {}


@only_sqlite
def test_trends_and_the_day_of_the_stay_are_drawn_again_by_turns(ward, monkeypatch):
    monkeypatch.setattr(ward_rows, "_FEWEST_RENEWED", 1)
    feed, everyone = WardFeed(ward.database, ward.clock), [ward, *(ward.another() for _ in range(3))]
    ward.clock.now += DAY - ward.clock() % DAY - 1

    def up_to_date():
        return sum("Day 2" in row and "last hour: 95%" in row for row in feed.now(EVERYONE).rows.values())

    assert up_to_date() == 0
    for each in everyone:
        put(each, ward.clock() - 30 * MINUTE, [95] * 10)
    for seconds, expected in ((60, 1), (2, 2), (118, 4)):
        ward.clock.advance(seconds)
        assert up_to_date() == expected


@only_sqlite
def test_a_trend_never_names_a_better_lowest_than_the_value_beside_it(ward):
    feed = WardFeed(ward.database, ward.clock)
    for spo2 in (98, 96):
        ward.stream(5, spo2=spo2)
        assert f"Lowest in the last hour: {spo2}%" in feed.now(EVERYONE).rows[ward.id]


@only_sqlite
def test_lists_share_one_beat_and_a_ward_that_is_gone_ends_only_its_own(ward, monkeypatch):
    monkeypatch.setattr(ward_feed, "BEAT_S", 0.01)
    feed, ward_id = WardFeed(ward.database, ward.clock), ward.api.add_ward()
    of_ward, searched = (
        Asked.by(SYSTEM, each, 100) for each in (Filter(ward_id=ward_id), Filter("simulated"))
    )
    assert feed.now(of_ward).rows == {}
    ok(ward.staff.delete(f"/api/v1/wards/{ward_id}"))

    async def together():
        closed = asyncio.create_task(feed.next(EVERYONE))
        asyncio.get_running_loop().call_soon(closed.cancel)
        return await asyncio.gather(*map(feed.next, (of_ward, EVERYONE, searched)), return_exceptions=True)

    gone, one, other = asyncio.run(together())
    assert isinstance(gone, NotFound)
    assert one.health is other.health and one.rows[ward.id] is other.rows[ward.id]


@only_sqlite
def test_a_stream_carries_on_from_its_page_once_and_begins_anew_after_that(ward):
    quiet, pages = ward.another(), Api(ward.database, ward.clock, create_app)
    ticket, unused = (re.search(r'data-drawn="(\w+)"', pages.admin.get("/").text)[1] for _ in range(2))
    last_id = []
    ward.stream(5, spo2=97)

    def first_rows(ticket, *headers):
        sent, heard = [], asyncio.Event()

        async def send(message):
            if (body := message.get("body", b"")).startswith(b"data:"):
                sent.append(json.loads(body.removeprefix(b"data:")))
                heard.set()
            last_id.extend(re.findall(rb"^id: (.+)$", body, re.MULTILINE))

        async def receive():
            await heard.wait()
            return {"type": "http.disconnect"}

        request = {
            "type": "http",
            "scheme": "http",
            "method": "GET",
            "path": "/live/ward",
            "client": ("127.0.0.1", 1),
        }
        request["headers"] = [(b"authorization", pages.admin.headers["authorization"].encode()), *headers]
        asyncio.run(pages(request | {"query_string": f"drawn={ticket}".encode()}, receive, send))
        return sent[0]["rows"].keys()

    assert first_rows(ticket) == {ward.id}
    assert first_rows(ticket) == {ward.id, quiet.id}
    # Another process served this page's first stream, so its ticket is still here when it reconnects.
    assert first_rows(unused, (b"last-event-id", last_id[-1])) == {ward.id, quiet.id}
