"""The flags that several commands share. Each is the setting of the same name, which it overrules."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from oxiward.errors import fail

if TYPE_CHECKING:
    from oxiward_core.base.settings import Settings


def _option(meaning: str, default: str | bool = False) -> Any:
    return typer.Option(help=meaning, show_default=default)


DataDir = Annotated[Path | None, _option("The ward's data folder.", "oxiward-data")]
Host = Annotated[str | None, _option("The address to listen on; 0.0.0.0 for all.", "127.0.0.1")]
Port = Annotated[int | None, _option("The port of the pages and the API; 0 for any free one.", "8000")]
MqttPort = Annotated[int | None, _option("The port that devices publish to; 0 for any free one.", "1883")]
PublicUrl = Annotated[str | None, _option("The address in links, such as https://ward.example.org.")]
TlsCert = Annotated[Path | None, _option("A PEM certificate chain, for HTTPS and for MQTT.")]
TlsKey = Annotated[Path | None, _option("The certificate's private key.")]


def settings_from(**flags: Any) -> "Settings":
    """The settings, from the flags that were given and then the environment."""
    from pydantic import ValidationError

    from oxiward_core.base.settings import Settings

    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        source = f"--{name.replace('_', '-')}" if name in given else f"OXIWARD_{name.upper()}"
        fail(f"{source}: {first['msg'].removeprefix('Value error, ')}.")


@contextmanager
def plain_failures() -> Iterator[None]:
    """End with a named cause when the request, the database or a file is at fault."""
    from sqlalchemy.exc import SQLAlchemyError

    from oxiward_core.database import cause_of
    from oxiward_core.errors import Refused

    try:
        yield
    except Refused as error:
        fail(str(error))
    except SQLAlchemyError as error:
        fail(f"The database cannot be used: {cause_of(error)}")
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
