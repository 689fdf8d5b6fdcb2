"""A frame's arrival is when the broker had it, however long it then waits to be read."""

import time

from oxiward.running import data_folder
from oxiward_core.database import shards
from oxiward_ingest.broker.access import Address, BrokerAccess
from oxiward_ingest.shard_connection import ShardConnection
from tests.support.server import Server, eventually, now_ms


def test_a_frame_that_waited_for_ingest_is_dated_by_the_probe_behind_it(tmp_path):
    with Server(tmp_path) as server:
        device, address = server.pair(), Address("127.0.0.1", server.mqtt_port)
        secrets = data_folder.secrets_in(server.data_dir)
        access = BrokerAccess((address,), (), secrets.broker_password, secrets.broker_seed)
        reader = ShardConnection(
            shards.of_topic(device.mqtt["topic"]), address, access, clean=True, client_id="slow"
        )

        def read():
            reader.flush()
            return [each.message for each in reader.read(now_ms())]

        eventually(lambda: any(reader.probed_at(message.payload) is not None for message in read()))
        device.publish({"v": 1, "spo2": 97})
        reader.probe(now_ms())
        reader.flush()
        probed_at = now_ms()
        time.sleep(3)
        (frame,) = eventually(lambda: [each for each in read() if each.topic == device.mqtt["topic"]])
        reader.close()
        device.close()
    assert frame.arrived_at < probed_at + 1500
