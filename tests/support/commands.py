"""The `oxiward` command in this process, which is far quicker than starting it."""

import os

from typer.testing import CliRunner

from oxiward.main import app


def run(*words, **settings):
    env = {name: None for name in os.environ if name.startswith("OXIWARD_")}
    env |= {f"OXIWARD_{name.upper()}": str(value) for name, value in settings.items()}
    umask = os.umask(0o022)
    try:
        return CliRunner().invoke(app, list(map(str, words)), env=env, catch_exceptions=False)
    finally:
        os.umask(umask)
