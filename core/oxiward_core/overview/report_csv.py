"""The report as CSV: a row for each ward and week, and no totals, so that a spreadsheet can add them up."""

from typing import Any
from zoneinfo import ZoneInfo

from oxiward_core.overview.exports import Separator, Sheet
from oxiward_core.overview.report import Week, WeeklyReport


def as_csv(report: WeeklyReport, separator: Separator) -> bytes:
    sheet = Sheet(ZoneInfo(report.timezone), separator)
    rows = [
        [sheet.cell(value) for value in (ward.ward_name, *_flat(week).values())]
        for ward in report.wards
        for week in ward.weeks
    ]
    return "\ufeff".encode() + sheet.lines([["ward", *_flat(report.total.weeks[0])], *rows])


def _flat(week: Week) -> dict[str, Any]:
    cells: dict[str, Any] = {"week": week.week.isoformat()}
    for name, value in week.model_dump(exclude={"week"}).items():
        cells |= (
            {f"{name}_{part}": value[part] for part in value} if isinstance(value, dict) else {name: value}
        )
    return cells
