"""What a phone needs in order to advise with no network, and how it learns that its copy is out of date."""

from functools import cache
from typing import Any

from oxiward_core.base.ids import digest
from oxiward_core.care.patients import Patient
from oxiward_core.observations import records
from oxiward_core.rules import news2
from oxiward_core.rules.alert import RANK
from oxiward_web import assets
from oxiward_web.home_advice_table import Row


def edition(*drawn_from: object) -> str:
    """Changes with whatever the offline page is drawn from."""
    return digest(repr((assets.release(), drawn_from)))[:16]


def table_for_page(patient: Patient, rows: list[Row]) -> dict[str, Any]:
    """The advice table as home-advice.js reads it. Each row's words are in a template of its name."""
    return {
        "rows": [{"name": row.name, "level": row.level, "when": row.when} for row in rows],
        "symptoms": {name: RANK[severity] for name, (_, severity) in records.SYMPTOMS.items() if severity},
        "news2": _news2_bands(patient.on_oxygen, patient.hypercapnic),
    }


@cache
def _news2_bands(on_oxygen: bool, scale_2: bool) -> dict[str, Any]:
    """For each field of a check, where each band starts and its points, as the rule itself gives them."""
    bands: dict[str, list[tuple[float, int]]] = {}
    for name, (low, high) in records.RANGES.items():
        steps = 10 if name == "temperature" else 1
        for step in range(int(low) * steps, int(high) * steps + 1):
            given: dict[str, Any] = {name: step / steps}
            points = news2.score(on_oxygen=on_oxygen, scale_2=scale_2, **given).points[name]
            if name not in bands or bands[name][-1][1] != points:
                bands.setdefault(name, []).append((step / steps, points))
    return {"bands": bands, "oxygen": news2.score(on_oxygen=on_oxygen).total}
