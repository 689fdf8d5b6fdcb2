"""Generated recordings, and the command run in this process."""

import json

from typer.testing import CliRunner

from oxiward.main import app


def save(path, samples, rate=None):
    """With a rate, the file has a time column."""
    if rate is None:
        path.write_text("red,ir\n" + "".join(f"{red},{ir}\n" for red, ir in samples))
    else:
        rows = (f"{1000 * n / rate:.3f},{red},{ir}\n" for n, (red, ir) in enumerate(samples))
        path.write_text("time_ms,red,ir\n" + "".join(rows))
    return path


def oxiward(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def analyzed(*arguments):
    result = oxiward("analyze", *arguments, "--format", "jsonl")
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]
