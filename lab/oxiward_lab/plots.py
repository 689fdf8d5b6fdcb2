"""Figures as plain data, and the pages that draw them with the installed plotly's JavaScript."""

import html
import math
import os
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from oxiward_core.errors import Invalid

Json = dict[str, Any]

ASSETS = {
    "plotly.js": files("plotly") / "package_data" / "plotly.min.js",
    **{asset.name: asset for asset in (files("oxiward_lab") / "static").iterdir()},
}
INK, GREY = "#1b2430", "#6b7480"
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c564b", "#7b4fc9", "#8f9200", "#d55e00")
_templates = Environment(loader=PackageLoader("oxiward_lab"), autoescape=True, undefined=StrictUndefined)


def line(name: str, x: Iterable[float], y: Iterable[float], colour: str, **style: Any) -> Json:
    """NaN breaks the line, so that nothing is drawn across an outage."""
    return {
        "name": html.escape(name),
        "x": _numbers(x),
        "y": _numbers(y),
        "mode": "lines",
        "line": {"color": colour, "width": 1.5, **style},
    }


def points(name: str, x: Iterable[float], y: Iterable[float], colour: str, **style: Any) -> Json:
    return line(name, x, y, colour) | {"mode": "markers", "marker": {"color": colour, "size": 8, **style}}


def figure(title: str, x_title: str, y_title: str, traces: list[Json], **y_axis: Any) -> Json:
    axes = {"xaxis": {"title": html.escape(x_title)}, "yaxis": {"title": y_title, **y_axis}}
    return {"title": title, "data": traces, "layout": axes}


def page(template: str, *, standalone: bool, **values: Any) -> str:
    """A standalone page holds its own scripts and style, and works with no network."""
    embedded = {name: asset.read_text("utf-8") for name, asset in ASSETS.items()} if standalone else None
    return _templates.get_template(template).render(embedded=embedded, **values)


def summary_page(title: str, paragraphs: Sequence[str], figures: Sequence[Json]) -> str:
    return page("summary.html", standalone=True, title=title, paragraphs=paragraphs, figures=figures)


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Before the work, so that none of it is lost and no recording is written over."""
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in taken:
            raise Invalid(f"{path} is named twice, and would be written over.")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise Invalid(f"{path} cannot be written: it is a folder, or its folder is missing or closed.")
        taken.add(path.resolve())


def write_file(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise Invalid(f"{path} cannot be written: {error.strerror}.") from None


def _numbers(values: Iterable[float]) -> list[float | None]:
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in values]
