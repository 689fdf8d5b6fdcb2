"""A ward that 0.1.0 stored goes on by today's rules."""

import json
import tarfile

import pytest
from alembic.script import ScriptDirectory

from oxiward_core.database import Database
from oxiward_core.tables.alerts import alerts
from oxiward_migrations import configure, migrate, revisions
from tests.support.api import Api
from tests.support.clock import FakeClock
from tests.support.needs import ROOT
from tests.support.ward import Ward

RELEASE = ROOT / "tests/released/0.1.0"
FACTS = json.loads((RELEASE / "data-folder.json").read_text())


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(RELEASE / "data-folder.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "tar_filter", None)
        archive.extractall(tmp_path)
    database = Database(f"sqlite:///{tmp_path / 'oxiward.db'}")
    yield database
    database.close()


def upgraded(database):
    migrate(database)
    return Ward.of(Api(database, FakeClock(FACTS["now"])), FACTS["snoozed"])


def test_an_open_alert_stays_as_it_was_and_is_still_known_to_be_measured(stored):
    ward = upgraded(stored)
    (before,) = ward.alerts(open=True)
    ward.tick()
    ward.at_home("POST", "/observations", spo2=97)
    assert ward.alerts(open=True) == [before]
    assert ward.publish({"t": FACTS["now"] - 12_000, "spo2": [86] * 3}).duplicates == 3
    ward.stream(10, spo2=81)
    assert (ward.alert()["id"], ward.events()[-1]) == (before["id"], "alert.escalated")


def test_an_alert_that_was_acknowledged_for_good_pages_again(stored):
    with stored.write() as conn:
        answered = {"acknowledged_at": FACTS["now"], "snoozed_until": None, "remind_at": None}
        conn.execute(alerts.update().where(alerts.c.resolved_at.is_(None)).values(answered))
    ward = upgraded(stored)
    ward.wait(minutes=239)
    assert "alert.reminder" not in ward.events()
    ward.wait(minutes=1)
    assert ward.events()[-1] == "alert.reminder"


def test_the_revisions_read_from_file_names_are_alembics_own_in_its_order():
    scripts = ScriptDirectory.from_config(configure(None))
    assert revisions() == [each.revision for each in scripts.walk_revisions()][::-1]
