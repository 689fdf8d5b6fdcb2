import json
import tarfile

import pytest
from sqlalchemy import select

from oxiward_core import upkeep
from oxiward_core.base.time_units import DAY, END_OF_TIME
from oxiward_core.database import Database
from oxiward_core.readings import chains, codec, store
from oxiward_core.statistics import hours
from oxiward_core.tables.readings import blocks, sources
from oxiward_migrations import migrate
from tests.support.needs import ROOT
from tests.support.readings import judged

RELEASE = ROOT / "tests" / "released" / "0.1.0"


@pytest.fixture
def released(tmp_path):
    with tarfile.open(RELEASE / "data-folder.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "tar_filter", None)
        archive.extractall(tmp_path)
    database = Database(f"sqlite:///{tmp_path / 'oxiward.db'}")
    migrate(database)
    yield database
    database.close()


def test_the_first_releases_blocks_and_loose_rows_take_in_a_late_reading_and_are_packed_anew(released):
    with released.write() as conn:
        query = select(sources.c.patient_id, blocks.c.source, blocks.c.first, blocks.c.data)
        patient_id, source, first, data = conn.execute(
            query.where(sources.c.key == blocks.c.source, blocks.c["count"] == 90)
        ).one()
        before = list(store.read(conn, patient_id))
        assert (data[:1], store.count(conn), chains.earliest(conn) is None) == (codec.RANKED, 181, False)
        kept, _ = hours.kept(conn, patient_id, 0, END_OF_TIME)
        counted = hours.count(conn, patient_id, sorted(kept)[::4])
        assert (
            [kept[start] for start in sorted(kept)]
            == [each for hour in counted for each in hour.quarters]
            != []
        )
        store.add(conn, [(source, judged(first + 500, [77]))])
    upkeep.run(released, json.loads((RELEASE / "data-folder.json").read_text())["now"] + DAY)
    with released.read() as conn:
        after = list(store.read(conn, patient_id))
        assert (store.count(conn), chains.earliest(conn)) == (182, None)
        assert {
            each[:1] for each in conn.scalars(select(blocks.c.data).where(blocks.c.source == source))
        } == {codec.SEALED}
    assert [row for row in after if row.raw_spo2 != 77] == before
    assert len(after) == len(before) + 1
