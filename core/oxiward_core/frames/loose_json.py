"""Reads the fields of what was meant to be a JSON object, as small devices really print one."""

import json
import math
import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

_STRING_OR_WORD = re.compile(r'"(?:[^"\\]|\\.)*+"?|[^\s\[\]{}:,"]+')
_NUMBER = re.compile(r"\s*[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?\s*")
_INNER_OBJECT = re.compile(r":\s*+\{[^{}]*+\}?")
_FIELD = re.compile(r'"(\w+)"\s*+:\s*+(\[[^\[\]]*+\]|"[^"]*+"|[^\s\[\]{}:,"]++(?=\s*+[,}"]))')


def fields(payload: bytes, wanted: Collection[str]) -> dict[str, Any]:
    """A bare word such as NaN comes back as text. A value that was cut short does not come back."""
    text = payload.decode(errors="replace")
    if '"' not in text:
        text = text.replace("'", '"')  # a Python dictionary, printed
    whole = _parse(text)
    if isinstance(whole, dict):
        return {name: value for name, value in whole.items() if name in wanted}
    if whole is not None:
        return {}
    return {
        name: [_parse(each) for each in value[1:-1].strip().removesuffix(",").split(",")]
        if value[0] == "["
        else _parse(value)
        for name, value in _FIELD.findall(_INNER_OBJECT.sub(":null,", text))
        if name in wanted
    }


def number(value: Any) -> float | None:
    """A number in quotes is a number. Any other word is none."""
    if isinstance(value, str) and not _NUMBER.fullmatch(value):
        return None
    with suppress(TypeError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(found := float(value)):
            return found
    return None


def _parse(text: str) -> Any:
    try:
        return json.loads(_STRING_OR_WORD.sub(_as_json, text), strict=False)
    except (ValueError, RecursionError):
        return None


def _as_json(match: re.Match[str]) -> str:
    word = match[0]
    if word[0] == '"':
        return word
    if known := {"null": "null", "none": "null", "true": "true", "false": "false"}.get(word.lower()):
        return known
    if (found := number(word)) is None:
        return json.dumps(word)
    return str(int(found)) if found.is_integer() and abs(found) < 2**53 else repr(found)
