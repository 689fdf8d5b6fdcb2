import asyncio
import socket

import pytest

from oxiward_edge.clock import Clock
from oxiward_edge.net import uplink as uplink_module
from oxiward_edge.net.api_client import ApiClient
from oxiward_edge.net.mqtt import CredentialRefused, Publisher
from oxiward_edge.net.uplink import Uplink, back_off
from oxiward_edge.node import Node
from oxiward_edge.runtime import first_of
from oxiward_edge.sensors import Sensor
from oxiward_edge.settings import Settings
from oxiward_edge.storage.spool import Spool
from oxiward_lab.node.simulated import run_simulated
from oxiward_lab.ppg import Finger
from tests.edge.made import NOON, batch, seconds_of


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


def test_retries_back_off_to_half_a_minute_and_are_spread_out():
    for failures, longest in [(1, 1000), (2, 2000), (5, 16_000), (6, 30_000), (100_000, 30_000)]:
        waits = {back_off(failures) for _ in range(50)}
        assert longest // 2 <= min(waits) < max(waits) <= longest


def test_a_server_that_never_answers_meets_a_deadline(broker):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        place = {"host": "127.0.0.1", "port": mute.getsockname()[1], "tls": False, "path": ""}
        publisher, ward = Publisher(broker.access | place), ApiClient(place, [])
        publisher.deadline_s = ward.deadline_s = 0.05

        async def attempt():
            for job in publisher.connect(), ward.pair("CODE", "id"):
                with pytest.raises(TimeoutError):
                    await job
            publisher.close()

        asyncio.run(attempt())


def test_a_wrong_credential_is_named(broker):
    publisher = Publisher(broker.start(listen=False).access | {"password": "wrong"})

    async def attempt():
        with pytest.raises(CredentialRefused):
            await publisher.connect()
        publisher.close()

    asyncio.run(attempt())


def test_a_frame_whose_ack_is_lost_is_sent_again_and_an_idle_link_is_pinged(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(uplink_module, "back_off", lambda _: 0)
    monkeypatch.setattr(uplink_module, "_PING_AFTER_MS", 50)
    broker.start()
    from_broker = []

    async def relay(near_reader, near_writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", broker.port)

        async def up():
            while data := await near_reader.read(4096):
                far_writer.write(data)

        async def down():
            while data := await far_reader.read(4096):
                from_broker.append(data[0])
                if data[0] == 0x40 and from_broker.count(0x40) == 1:
                    return
                near_writer.write(data)

        try:
            await first_of(up(), down())
        finally:
            near_writer.close()
            far_writer.close()

    async def run():
        async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
            spool = Spool(str(tmp_path / "spool"), "pairing")
            spool.set_clock(NOON)
            spool.add([batch(0)])
            uplink = Uplink(Publisher(broker.access | {"port": server.sockets[0].getsockname()[1]}), spool)
            await first_of(
                uplink.run(), until(lambda: uplink.wake.set() or (0xD0 in from_broker and broker.frames[1:]))
            )
            assert (uplink.acked, uplink.trouble) == (5, None)

    asyncio.run(run())
    assert seconds_of(broker.frames) == [*range(5), *range(5)]


class Dropping(Publisher):
    """Loses its connection after each `frames` acknowledgements."""

    def __init__(self, access, frames):
        super().__init__(access)
        self._frames = self._left = frames

    async def publish(self, parts):
        if not self._left:
            self._left = self._frames
            raise OSError("the link dropped")
        await super().publish(parts)
        self._left -= 1


def test_a_frame_with_no_time_is_not_sent_again_after_a_reconnection(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(uplink_module, "back_off", lambda _: 0)
    spool = Spool(str(tmp_path / "spool"), "pairing")
    spool.set_clock(NOON)
    spool.add([batch(0)])
    spool.add([batch(10)])
    uplink = Uplink(Dropping(broker.start().access, 2), spool)
    uplink.undated = batch(0)
    asyncio.run(first_of(uplink.run(), until(lambda: broker.frames[3:])))
    assert [frame.get("t") for frame in broker.frames] == [None, NOON, NOON, NOON + 10_000]


def test_a_link_that_keeps_dropping_still_gets_a_backlog_through(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(uplink_module, "back_off", lambda _: 0)
    spool = Spool(str(tmp_path / "spool"), "pairing")
    spool.set_clock(NOON)
    for second in range(0, 900, 5):
        spool.add([batch(second)])
    uplink = Uplink(Dropping(broker.start().access, 2), spool)
    asyncio.run(first_of(uplink.run(), until(lambda: not spool.waiting and 899 in seconds_of(broker.frames))))
    assert (set(seconds_of(broker.frames)), uplink.acked) == (set(range(900)), 900)


def test_with_room_for_one_connection_it_closes_the_brokers_to_check_in(
    broker, check_ins, tmp_path, monkeypatch
):
    class Cramped(ApiClient):
        async def check_in(self, access, report):
            if not refusals:
                await until(lambda: node.uplink.online)
            if node.uplink.online:
                refusals.append(report)
                raise OSError(-10368, "MBEDTLS_ERR_X509_ALLOC_FAILED")
            return await super().check_in(access, report)

    monkeypatch.setattr("oxiward_edge.reporter.back_off", lambda _: 0)
    refusals, sensor = [], Sensor()
    sensor.swapped = None
    place = {"host": "127.0.0.1", "port": check_ins.server_port, "tls": False, "path": ""}
    node = Node(sensor, Clock(), Settings(str(tmp_path)), Cramped(place, []))
    node.paired({"mqtt": broker.start(listen=False).access})
    asyncio.run(first_of(node.run(), until(lambda: node.clock.offset and node.uplink.online)))
    assert (len(refusals), len(check_ins.reports)) == (3, 1)


def test_simulated_nodes_share_one_event_loop(broker):
    broker.start()
    nodes = [
        run_simulated(
            broker.access | {"client_id": f"node{n}"},
            Finger(rate=50, seed=n),
            battery=n,
            glitch=lambda _: -30,
        )
        for n in range(3)
    ]
    asyncio.run(
        first_of(*nodes, until(lambda: {f["battery"] for f in broker.frames if any(f["spo2"])} == {0, 1, 2}))
    )
    assert max(each["spo2"] or 0 for each in broker.readings()) == pytest.approx(67, abs=2)
