from oxiward_core.accounts import preferences
from oxiward_core.accounts.preferences import Preferences
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork


def test_a_change_of_one_preference_leaves_the_others(database, clock):
    with database.write() as conn:
        work = UnitOfWork(conn, SYSTEM, clock())
        preferences.change(work, Preferences(phone="0100", retention_days=30))
        after = preferences.change(work, Preferences(retention_days=None))
    assert (after.phone, after.retention_days, after.urgent_reminder_minutes) == ("0100", None, 5)
