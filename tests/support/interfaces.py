"""Describes what this version offers to other programs, and finds what would break one written for another.

`python -m tests.support.interfaces FOLDER` writes the descriptions, and in docs/ the generated reference too.
"""

import json
import sys
from pathlib import Path

import msgspec
from typer.main import get_command

from oxiward.main import app
from oxiward_api.app import create_api
from oxiward_core.base.settings import Settings
from oxiward_core.frames.decoding import Wire
from tests.support import reference

_AT_LEAST = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_AT_MOST = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def described():
    # JSON Schema's `$` is Python's `\Z`.
    frame = json.loads(json.dumps(msgspec.json.schema(Wire)).replace("\\\\Z", "$"))
    return {
        "openapi.json": create_api(None).openapi(),
        "frame.schema.json": {"$schema": "https://json-schema.org/draft/2020-12/schema", **frame},
    }


def command_line():
    """Every command, flag and setting, a line each."""

    def walk(command, words):
        yield words
        for parameter in command.params:
            if parameter.param_type_name == "option":
                yield from (f"{words} {flag}" for flag in parameter.opts + parameter.secondary_opts)
        for name, inner in getattr(command, "commands", {}).items():
            yield from walk(inner, f"{words} {name}")

    settings = [f"OXIWARD_{name.upper()}" for name in Settings.model_fields]
    return sorted([*walk(get_command(app), "oxiward"), *settings])


class Comparison:
    """Input must still accept all that it did. Output must still give all that it did, in the same types."""

    def __init__(self, old, new):
        self.old, self.new = old, new

    def of_api(self):
        for path, operations in self.old["paths"].items():
            for method, old in operations.items():
                where = f"{method.upper()} {path}"
                if (new := self.new["paths"].get(path, {}).get(method)) is None:
                    yield f"{where} is gone"
                    continue
                if set(old.get("x-roles") or ()) - set(new.get("x-roles") or old.get("x-roles") or ()):
                    yield f"{where} is open to fewer roles"
                yield from self.of_schema(_request(old), _request(new), where, is_input=True)
                yield from self.of_schema(_replies(old), _replies(new), where, is_input=False)

    def of_schema(self, old, new, where, is_input, seen=()):
        if (pair := (old.get("$ref"), new.get("$ref"))) in seen:
            return
        seen = (*seen, pair) if all(pair) else seen
        olds, news = _by_type(old, self.old), _by_type(new, self.new)
        given, taken = (olds, news) if is_input else (news, olds)
        for kind in given:
            match = next(
                (each for each in (kind, "number" if kind == "integer" else kind, "any") if each in taken),
                None,
            )
            if match is None:
                yield f"{where}: {kind} is {'no longer accepted' if is_input else 'new in the reply'}"
            elif match != "any":
                before, after = (olds[kind], news[match]) if is_input else (olds[match], news[kind])
                yield from self._of_one_type(before, after, where, is_input, seen)

    def _of_one_type(self, old, new, where, is_input, seen):
        for name, inner in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self.of_schema(inner, new["properties"][name], f"{where}.{name}", is_input, seen)
            else:
                yield f"{where}.{name} is gone"
        for key in ("items", "additionalProperties"):
            if isinstance(old.get(key), dict) and isinstance(new.get(key), dict):
                yield from self.of_schema(old[key], new[key], f"{where}[]", is_input, seen)
        was, now = set(old.get("required", ())), set(new.get("required", ()))
        for name in now - was if is_input else (was - now) & new.get("properties", {}).keys():
            yield f"{where}.{name} is now {'required' if is_input else 'optional'}"
        if "enum" in new and (
            set(old.get("enum", ())) - set(new["enum"]) or (is_input and "enum" not in old)
        ):
            yield f"{where} has fewer values"
        if is_input and _is_stricter(old, new):
            yield f"{where} has tighter limits"


def _is_stricter(old, new):
    return (
        any(new[key] > old.get(key, -float("inf")) for key in _AT_LEAST if key in new)
        or any(new[key] < old.get(key, float("inf")) for key in _AT_MOST if key in new)
        or any(new[key] != old.get(key) for key in ("pattern", "format") if key in new)
        or (new.get("additionalProperties") is False and old.get("additionalProperties") is not False)
    )


def _by_type(schema, document):
    while "$ref" in schema:
        target = document
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        schema = target
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return {kind: each for choice in choices for kind, each in _by_type(choice, document).items()}
    return {schema.get("type", "any" if "enum" not in schema else "enum"): schema}


def _record(properties, required):
    return {"type": "object", "properties": properties, "required": required}


def _request(operation):
    parts = {each["name"]: each for each in operation.get("parameters", ())}
    body = operation.get("requestBody", {})
    parts |= {media: {**body, **content} for media, content in body.get("content", {}).items()}
    required = [name for name, part in parts.items() if part.get("required")]
    return _record({name: part.get("schema", {}) for name, part in parts.items()}, required)


def _replies(operation):
    good = {status: reply for status, reply in operation["responses"].items() if status[0] in "23"}
    bodies = {
        status: _record(
            {media: each.get("schema", {}) for media, each in reply.get("content", {}).items()}, []
        )
        for status, reply in good.items()
    }
    return _record(bodies, [])


def save(folder):
    for name, document in described().items():
        (folder / name).write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n")
    if folder.name == "docs":
        for name, text in reference.pages(described()["openapi.json"]).items():
            (folder / "reference" / name).write_text(text)
    else:
        (folder / "commands.txt").write_text("\n".join(command_line()) + "\n")


if __name__ == "__main__":
    save(Path(sys.argv[1]))
