"""How a command ends when it cannot go on."""

import sys
from typing import NoReturn


def fail(cause: str) -> NoReturn:
    """Name the cause on standard error, without a traceback, and exit with status 1."""
    print(f"oxiward: {cause}", file=sys.stderr)
    raise SystemExit(1)
