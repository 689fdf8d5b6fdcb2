"""The API's reference, made from its OpenAPI document. It needs no script and no other site."""

import json
import re
from collections import defaultdict
from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse
from markupsafe import Markup, escape

from oxiward_api.access import Public
from oxiward_web.rendering import open_page, page_router

router = page_router()

Schema = dict[str, Any]

_BOUNDS = {
    "minimum": "at least {:g}",
    "maximum": "at most {:g}",
    "maxLength": "at most {} characters",
    "maxItems": "at most {} items",
    "pattern": "matching {}",
}


@router.get("/docs")
def reference_page(_: Public, request: Request) -> HTMLResponse:
    document = request.app.openapi()
    groups = defaultdict(list)
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            groups[operation.get("tags", ["Other"])[0]].append((method.upper(), path, operation))
    helpers: dict[str, Any] = {"prose": _prose, "kind": _kind, "bounds": _bounds}
    return open_page("reference.html", document=document, groups=groups, **helpers)


def _prose(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _kind(schema: Schema) -> Markup:
    if "$ref" in schema:
        return Markup('<a href="#schema-{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return Markup(" or ").join(map(_kind, choices))
    if "enum" in schema or "const" in schema:
        values = schema.get("enum") or [schema["const"]]
        return Markup(" | ").join(Markup("<code>{}</code>").format(value) for value in values)
    if "prefixItems" in schema:
        return Markup("[{}]").format(Markup(", ").join(map(_kind, schema["prefixItems"])))
    if schema.get("type") == "array":
        return Markup("list of {}").format(_kind(schema.get("items", {})))
    if isinstance(values := schema.get("additionalProperties"), dict):
        return Markup("map of {}").format(_kind(values))
    return escape(
        "file" if "contentMediaType" in schema else schema.get("format") or schema.get("type", "any")
    )


def _bounds(schema: Schema) -> str:
    found = [
        phrase.format(each[key])
        for each in (schema, *schema.get("anyOf", ()))
        for key, phrase in _BOUNDS.items()
        if key in each
    ]
    if schema.get("default") not in (None, "", []):
        found.append(f"by default {json.dumps(schema['default'], ensure_ascii=False)}")
    return ", ".join(found)
