"""Logs go to standard error, as text or as one JSON object a line."""

import json
import logging

from oxiward_core.base.settings import Settings
from oxiward_core.base.time_units import rfc3339

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}
# Below a warning these name the URLs that they call, and a chat service's URL is its secret.
_TALKATIVE = ("alembic", "apprise", "httpcore", "httpx", "python_multipart", "urllib3", "uvicorn")


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        time = rfc3339(int(record.created) * 1000)
        return f"{time} {record.levelname.lower():7} {record.processName}: {record.message}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": rfc3339(int(record.created * 1000)),
            "level": record.levelname.lower(),
            "part": record.processName,
            "pid": record.process,
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if settings.log_format == "json" else _Text())
    logging.basicConfig(level=settings.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk or a closed pipe under the log must stop nothing
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(logging.WARNING)
    logging.getLogger("asyncio").setLevel(logging.ERROR)  # it warns at each TLS connection that is closed
