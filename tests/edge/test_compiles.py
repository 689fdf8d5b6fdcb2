from tests.edge import bench


def test_every_module_compiles_for_the_esp32(compiled):
    sources = [path.relative_to(bench.EDGE) for path in bench.EDGE.rglob("*.py")]
    assert len(sources) > 30
    assert all((compiled / path).with_suffix(".mpy").read_bytes()[:2] == b"M\x06" for path in sources)
