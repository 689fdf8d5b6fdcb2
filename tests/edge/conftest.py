import json
import shutil

import pytest

from oxiward_lab.firmware import bundler, server_access
from tests.edge import bench, servers
from tests.support.server import free_port


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    bench.compile_all(folder)
    return folder


@pytest.fixture(scope="session")
def plain_bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    bundler.build(folder, {}, [])
    return folder


@pytest.fixture(scope="session")
def bridge_bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bridge")
    bundler.build(folder, {"sensor": "bluetooth"}, [])
    return folder


@pytest.fixture
def broker(tmp_path):
    """Not started."""
    broker = servers.Broker(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def check_ins():
    with servers.CheckIns(1_797_724_800_000) as server:
        yield server
        server.shutdown()


@pytest.fixture
def board_with(tmp_path, compiled):
    """Makes a board from a bundle, with these additions to its config."""
    boards = []

    def make(bundle, **config):
        copy = shutil.copytree(bundle, tmp_path / "own-bundle")
        config["portal_ports"] = [free_port(), free_port()]
        path = copy / "config.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | config, ensure_ascii=False))
        boards.append(bench.Board(tmp_path, copy, compiled, config["portal_ports"]))
        return boards[-1]

    yield make
    for board in boards:
        board.cut_power()


@pytest.fixture
def paired_board(board_with, plain_bundle, broker, check_ins):
    """Makes and powers a board that has been set up, with these additions to its config."""

    def make(prelude="", memory=(), **config):
        config = {
            "server": server_access.server_address(check_ins.url),
            "swapped": False,
            "check_in_s": 86_400,
        } | config
        board = board_with(plain_bundle, **config)
        return board.power_on(bench.already_set_up(broker.access) + prelude, *memory)

    return make
