"""What is stored and what is acked, on both databases. tests/system does the same through the broker."""

import json
import sqlite3

import pytest
from sqlalchemy.exc import OperationalError

from oxiward_core import intake
from oxiward_core.database import shards
from oxiward_core.intake import Message, backlog_queue, batch, flood
from oxiward_core.intake.batch import FAILED
from oxiward_core.operations import leases
from oxiward_ingest.shard_connection import Delivery
from oxiward_ingest.writer import FLOODING, Writer

ALL = range(shards.COUNT)


class Feed:
    """Hands one ward's frames to a writer as its shard's line would, and notes the acks."""

    probe_topic = None
    closed = False

    def __init__(self, ward, writer):
        self.ward, self.writer = ward, writer
        self.shard = shards.shard_of(ward.id)
        self.given = 0
        self.acked = []

    def ack(self, packet_id):
        self.acked.append(packet_id)

    def add(self, *frames):
        for frame in frames:
            self.given += 1
            payload = frame if isinstance(frame, bytes) else json.dumps({"v": 1, **frame}).encode()
            message = Message(self.ward.device["mqtt"]["topic"], payload, self.ward.clock())
            self.writer.add([Delivery(self, self.given, message)])

    def backlog(self, count, first=0, **more):
        began = self.ward.clock() - 86_400_000
        return [{"t": began + 1000 * second, "spo2": 97, **more} for second in range(first, first + count)]

    def reasons(self):
        path = f"/api/v1/devices/{self.ward.device['device_id']}/unreadable-frames"
        return [each["reason"] for each in self.ward.staff.get(path).json()["items"]]


def worker(database, clock, name="one"):
    with database.write() as conn:
        leases.renew(conn, name, clock())
    return Writer(database, name, clock)


def drain(writer):
    for _ in range(200):
        writer.write(ALL)
        if not writer.busy:
            return
    raise AssertionError("The writer is stalled.")


@pytest.fixture
def writer(database, clock):
    return worker(database, clock)


@pytest.fixture
def feed(ward, writer):
    return Feed(ward, writer)


def failing_when(monkeypatch, condition, error):
    take = intake.take

    def take_then_fail(conn, messages, now):
        tally = take(conn, messages, now)
        if condition(messages):
            raise error
        return tally

    monkeypatch.setattr(intake, "take", take_then_fail)
    monkeypatch.setattr(batch, "take", take_then_fail)


@pytest.mark.parametrize("place", [3, 590], ids=["at once", "after waiting its turn"])
def test_a_frame_that_breaks_intake_is_set_aside_alone(ward, writer, feed, monkeypatch, place):
    failing_when(monkeypatch, lambda messages: any(b"poison" in m.payload for m in messages), KeyError())
    frames = feed.backlog(600)
    frames[place]["poison"] = True
    feed.add(*frames)
    drain(writer)
    assert len(ward.readings()) == 599
    assert feed.reasons() == [FAILED]
    assert feed.acked == list(range(1, 601))


def test_during_an_outage_nothing_is_acked_or_set_aside_or_taken_for_a_flood(ward, writer, feed, monkeypatch):
    monkeypatch.setattr(flood, "BURSTS", dict.fromkeys(flood.BURSTS, 5))
    outage = [True]
    failing_when(
        monkeypatch, lambda _: outage, OperationalError("", None, sqlite3.OperationalError("disk I/O"))
    )
    feed.add(*feed.backlog(100))
    for _ in range(12):
        writer.write(ALL)
    assert writer.failing
    assert feed.acked == ward.readings() == []
    assert writer.forfeited == set()

    outage.clear()
    drain(writer)
    assert len(ward.readings()) == len(feed.acked) == 100
    assert feed.reasons() == []


def test_a_worker_that_wakes_without_its_lease_stores_and_acks_nothing(ward, writer, feed, database, clock):
    feed.add({"spo2": 97})
    clock.advance(seconds=16)
    worker(database, clock, "two")
    drain(writer)
    assert feed.acked == ward.readings() == []
    assert writer.forfeited == {feed.shard}


def test_a_long_backlog_does_not_hold_up_another_patient(ward, writer, feed):
    other = Feed(ward.another(), writer)
    feed.add(*feed.backlog(2000))
    other.add({"spo2": 96})
    writer.write(ALL)
    assert other.ward.readings("raw_spo2") == [96]
    assert len(ward.readings()) < len(feed.acked) == 2000


def test_frames_that_wait_their_turn_outlive_the_worker_and_keep_their_order(
    ward, writer, feed, database, clock
):
    feed.add(*feed.backlog(1500))
    writer.write(ALL)
    feed.writer = restarted = worker(database, clock)
    feed.add(*feed.backlog(1, first=1500))
    drain(restarted)
    assert ward.readings("spo2_status") == ["warming_up"] * 2 + ["accepted"] * 1499


def test_a_fall_does_not_wait_long_behind_the_devices_own_backlog(ward, writer, feed, clock):
    feed.add(*feed.backlog(3000))
    writer.write(ALL)
    clock.advance(seconds=11)
    feed.add({"t": clock() - 5000, "spo2": [80] * 5})
    writer.write(ALL)
    assert writer.busy
    assert ward.open()["spo2_low"] == "urgent"


def test_a_flood_is_dropped_and_the_backlog_and_readings_among_it_are_kept(ward, writer, feed, monkeypatch):
    monkeypatch.setattr(flood, "BURSTS", dict.fromkeys(flood.BURSTS, 20))
    (repeat,) = feed.backlog(1, first=-1)
    for frame in feed.backlog(200):
        feed.add(frame, repeat, b"junk")
    feed.add({"spo2": 80})
    drain(writer)
    assert ward.readings("raw_spo2") == [97] * 201 + [80]
    assert writer.counts["frames dropped"] == (199 - 20) + (200 - 20)
    assert FLOODING in feed.reasons()
    assert len(feed.acked) == feed.given


def test_what_one_device_has_waiting_is_bounded_and_its_present_readings_still_pass(
    ward, writer, feed, clock, monkeypatch
):
    monkeypatch.setattr(backlog_queue, "MAX_WAITING_BYTES", 10_000)
    feed.add(*feed.backlog(1000))
    writer.write(ALL)
    feed.add(*feed.backlog(50, first=1000), {"t": clock(), "spo2": 96})
    drain(writer)
    assert ward.readings("raw_spo2") == [97] * 1000 + [96]
    assert writer.counts["frames dropped"] == 50


@pytest.mark.parametrize("kind", ["fast clock", "clock at 1970", "a vital a frame", "a fault in each"])
def test_the_backlog_of_an_odd_device_is_no_flood(ward, writer, feed, monkeypatch, kind):
    monkeypatch.setattr(flood, "BURSTS", dict.fromkeys(flood.BURSTS, 5))
    start = {"fast clock": ward.clock() + 86_400_000, "clock at 1970": 0}.get(kind, ward.clock() - 100_000)
    for second in range(50):
        frame = {"t": start + 1000 * second, "spo2": 97}
        feed.add(frame | {"pi": float("nan")} if kind == "a fault in each" else frame)
        if kind == "a vital a frame":
            feed.add({"t": frame["t"], "pulse": 70})
    drain(writer)
    assert (ward.readings("raw_spo2"), writer.counts["frames dropped"]) == ([97] * 50, 0)


@pytest.mark.parametrize("limit", ["allowance", "waiting bytes"])
def test_a_fall_at_the_end_of_a_flood_is_not_dropped_with_it(ward, writer, feed, monkeypatch, limit):
    if limit == "allowance":
        monkeypatch.setattr(flood, "BURSTS", dict.fromkeys(flood.BURSTS, 5))
        feed.add(*[{"spo2": 97}] * 50, *[{"spo2": 80}] * 3)
    else:
        monkeypatch.setattr(backlog_queue, "MAX_WAITING_BYTES", 10_000)
        feed.add(*feed.backlog(1000))
        writer.write(ALL)
        feed.add(*feed.backlog(50, first=1000), *feed.backlog(3, first=1050, spo2=80))
    drain(writer)
    assert writer.counts["frames dropped"] > 0
    assert ward.open() == {"spo2_low": "urgent"}


def test_a_step_back_of_the_clock_takes_nothing_from_a_devices_allowance(ward, writer, feed, clock):
    for step in (0, -1):
        clock.advance(hours=step)
        feed.add(*[{"spo2": 97}] * 10)
        drain(writer)
    assert len(ward.readings()) == 20
