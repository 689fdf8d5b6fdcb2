"""Migrates a database, and dies by kill -9 just before a statement that holds the given words."""

import os
import signal
import subprocess
import sys

from sqlalchemy import event

from oxiward_core.database import Database
from oxiward_migrations import migrate
from tests.support.needs import ROOT

HALF_WAY = "version_num='0006'"
WHILE_ENCRYPTING = "UPDATE endpoints SET secret"


def migrate_until(url, words):
    command = [sys.executable, "-m", "tests.support.killed_migration", url, words]
    assert subprocess.run(command, cwd=ROOT).returncode == -signal.SIGKILL, f"No statement held {words}."


if __name__ == "__main__":
    database = Database(sys.argv[1])

    @event.listens_for(database.engine, "before_cursor_execute")
    def die(_conn, _cursor, statement, *_):
        if sys.argv[2] in statement:
            os.kill(os.getpid(), signal.SIGKILL)

    migrate(database)
