"""Figures for the clinical lead."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated

from fastapi import Depends, Query, Response

from oxiward_api.access import Staff
from oxiward_api.routing import api_router
from oxiward_core.accounts import audit
from oxiward_core.base.fields import Id
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.overview import report, report_csv
from oxiward_core.overview.exports import Separator

router = api_router(prefix="/api/v1/reports", tags=["Reports"])


class _Csv(Response):
    media_type = "text/csv"


@dataclass(frozen=True)
class _Wanted:
    first: Annotated[date | None, Query(alias="from", description="A day of the first week.")] = None
    last: Annotated[date | None, Query(alias="to", description="A day of the last. By default, today.")] = (
        None
    )
    ward_id: Id | None = None
    alerts: report.Alerts = "all"

    def of(self, work: UnitOfWork) -> report.WeeklyReport:
        return report.weekly(work, self.first, self.last, self.ward_id, self.alerts)


Wanted = Annotated[_Wanted, Depends(_Wanted)]


@router.get("/weekly")
def get_weekly_report(staff: Staff, wanted: Wanted) -> report.WeeklyReport:
    """The report covers your wards, by weeks that begin on Monday in the installation's zone.

    It has 8 weeks by default, and 106 at most.
    """
    with staff.read() as work:
        found = wanted.of(work)
    staff.viewed("report")
    return found


@router.get("/weekly.csv", response_class=_Csv)
def export_weekly_report(staff: Staff, wanted: Wanted, separator: Separator = "comma") -> _Csv:
    """The same report comes as CSV, with a row for each ward and week. `semicolon` has decimal commas too."""
    with staff.read() as work:
        found = wanted.of(work)
    with staff.write() as work:
        audit.record(work, "report.exported", detail=f"{found.first} to {found.last}")
    name = f"oxiward-weeks-{found.first}-to-{found.last}.csv"
    return _Csv(
        report_csv.as_csv(found, separator), headers={"Content-Disposition": f'attachment; filename="{name}"'}
    )
