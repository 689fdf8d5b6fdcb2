"""Drafts a revision from the tables as they now are: `python -m oxiward_migrations 0002 "Add a column"`."""

import sys
import tempfile

from alembic import command

from oxiward_core.database import Database
from oxiward_migrations import configure, migrate

if len(sys.argv) != 3:
    raise SystemExit(__doc__)
with tempfile.TemporaryDirectory() as folder:
    database = Database(f"sqlite:///{folder}/draft.db")
    migrate(database)
    with database.write() as conn:
        command.revision(configure(conn), sys.argv[2], autogenerate=True, rev_id=sys.argv[1])
    database.close()
