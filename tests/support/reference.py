"""Writes the manual's pages of settings, commands, routes and alerts from the descriptions in the code."""

import inspect
import re
from enum import EnumType

from typer.main import get_command

from oxiward.main import app
from oxiward_api import alert_kinds
from oxiward_core.base.settings import Settings
from oxiward_core.rules.limits import PROFILES, LimitValues

# Each heading stands before the setting that it is filed under, and holds until the next.
_SETTINGS_HEADINGS = {
    "data_dir": "The server",
    "trusted_proxies": "Behind a proxy",
    "database_url": "The database",
    "backup_dir": "Backups",
    "webhook_allow": "Notifications, monitoring and logs",
    "oidc_issuer": "Single sign-on",
    "nats_server": "The broker",
}
_ROLES = {
    ("admin",): "Admins",
    ("admin", "clinician"): "Staff",
    ("admin", "clinician", "patient"): "Staff, the patient",
    ("admin", "clinician", "patient", "carer"): "Staff, the patient, carers",
}


def pages(openapi):
    parts = {
        "settings.md": _settings(),
        "commands.md": _commands(),
        "routes.md": _routes(openapi),
        "alerts.md": _alerts(),
    }
    mark = "<!-- `make interfaces` writes this page from the code. Change the words there. -->"
    return {name: "\n\n".join([mark, *blocks]) + "\n" for name, blocks in parts.items()}


def _table(headings, rows):
    lines = (" | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in row) for row in rows)
    return "\n".join(
        [f"| {' | '.join(headings)} |", "|---" * len(headings) + "|", *(f"| {x} |" for x in lines)]
    )


def _sections(pairs):
    found = {}
    for heading, member in pairs:
        found.setdefault(heading, []).append(member)
    return found.items()


def _constraints(schema):
    return {key: value for choice in schema.get("anyOf", [schema]) for key, value in choice.items()}


def _range(schema):
    bounds = _constraints(schema)
    return f"{bounds['minimum']:,g} to {bounds['maximum']:,g}"


def _settings():
    yield "# Settings"
    yield (
        "Each setting is an environment variable, which is read when Oxiward starts. An empty one counts as "
        "not set. Those under the first heading are also flags of "
        "[`oxiward serve`](commands.md#oxiward-serve), and a flag wins over its variable. What an admin can "
        "change while the ward runs is under **Admin, Preferences** instead."
    )
    rows, heading = [], None
    for name, schema in Settings.model_json_schema()["properties"].items():
        heading = _SETTINGS_HEADINGS.get(name, heading)
        bounds, meaning = _constraints(schema), schema["description"]
        if "enum" in bounds:
            *others, last = (f"`{choice}`" for choice in bounds["enum"])
            meaning += f" It can be {', '.join(others)} or {last}."
        if "maximum" in bounds and not name.endswith("port"):
            meaning += f" It can be from {_range(schema)}."
        if "minLength" in bounds:
            meaning += f" It needs {bounds['minLength']} characters or more."
        default = f"`{schema['default']}`" if schema["default"] else ""
        rows.append((heading, (f"`OXIWARD_{name.upper()}`", default, meaning)))
    for heading, section in _sections(rows):
        yield f"## {heading}"
        yield _table(("Setting", "Default", "Meaning"), section)


def _commands():
    yield "# Commands"
    yield (
        "`oxiward --help` lists the commands, and `--help` after any of them prints its part of this page. "
        "A command that looks after a ward needs that ward's [settings](settings.md)."
    )
    commands = get_command(app).commands.items()
    for heading, section in _sections((each.rich_help_panel, (name, each)) for name, each in commands):
        yield f"## {heading}"
        for name, command in section:
            yield from _command(f"oxiward {name}", command)


def _command(words, command):
    if inner := getattr(command, "commands", None):
        for name, each in inner.items():
            yield from _command(f"{words} {name}", each)
        return
    yield f"### {words}"
    yield from (_marked(" ".join(part.split())) for part in inspect.cleandoc(command.help).split("\n\n"))
    if rows := [_parameter(each) for each in command.params if not getattr(each, "hidden", False)]:
        yield _table(("Argument", "Default", "Meaning"), rows)


def _parameter(parameter):
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    default = (
        "Required" if parameter.required else "" if default in (None, False, "") else f"`{_plain(default)}`"
    )
    meaning = _marked(parameter.help)
    if isinstance(choices := parameter.type_descriptor.annotation, EnumType):
        meaning += f" One of {', '.join(f'`{_plain(each)}`' for each in choices)}."
    if parameter.envvar:
        meaning += f" It can also be given as `{parameter.envvar}`."
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar or parameter.name.upper()}`", default, meaning
    value = f" {parameter.metavar}" if parameter.metavar else ""
    return (
        ", ".join(f"`{flag}{value}`" for flag in parameter.opts + parameter.secondary_opts),
        default,
        meaning,
    )


def _plain(value):
    return "on" if value is True else getattr(value, "value", value)


def _marked(text):
    """Help is plain text. Its flags, settings and addresses are set as code here."""
    names = r"(?<![\w`-])(--[a-z][\w-]*|OXIWARD_\w+|\w+://\S*\w)"
    parts = text.split("`")
    return "`".join(part if at % 2 else re.sub(names, r"`\1`", part) for at, part in enumerate(parts))


def _routes(openapi):
    yield "# Routes"
    yield (
        "This page lists every HTTP route and who may call it. Staff are admins, and the clinicians of the "
        "patient's ward. A running server shows each route's fields and answers at `/docs`, and "
        "[openapi.json](../openapi.json) has the same for programs."
    )
    rows = []
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            others = "A paired device" if operation["security"] else "Anyone"
            who = _ROLES[tuple(operation["x-roles"])] if "x-roles" in operation else others
            does = f"**{operation['summary']}.** {operation.get('description', '')}"
            rows.append((operation["tags"][0], (f"`{method.upper()} {path}`", who, does)))
    for heading, section in sorted(_sections(rows), key=lambda pair: pair[0].lower()):
        yield f"## {heading}"
        yield _table(("Route", "Who", "What it does"), section)


def _alerts():
    yield "# Alerts"
    yield (
        "This page lists the kinds of alert, and the limits by which they open and end. "
        "[The rules](rules.md) say which values are accepted, when a good check can end an alert, and what "
        "happens while one is open."
    )
    yield "## Kinds"
    yield (
        "A check is one reading that was typed in, or that a device marked as a spot check. Names such as "
        "`low_seconds` are [limits](#limits)."
    )
    yield alert_kinds.table()
    yield "## Limits"
    yield (
        "A patient's profile gives them all of these limits. A clinician can change any of them for one "
        "patient, and a program does so with `own_limits`."
    )
    rows = []
    for name, schema in LimitValues.model_json_schema()["properties"].items():
        defaults = {profile: f"{getattr(limits, name):,g}" for profile, limits in PROFILES.items()}
        each = "; ".join(f"{value} in `{profile}`" for profile, value in defaults.items())
        default = each if len(set(defaults.values())) > 1 else defaults["standard"]
        rows.append((f"`{name}`", default, _range(schema), schema["description"]))
    yield _table(("Limit", "Default", "Range", "Meaning"), rows)
