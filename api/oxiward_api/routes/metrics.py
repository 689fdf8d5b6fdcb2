"""Metrics for Prometheus."""

import hmac
import shutil
from typing import Annotated

from fastapi import Depends, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from oxiward_api.access import Public, identify
from oxiward_api.routing import api_router
from oxiward_api.services import Services
from oxiward_core.base.ids import digest
from oxiward_core.errors import Forbidden
from oxiward_core.operations import metrics

router = api_router(tags=["Health"])


class _Snapshot(list[Metric]):
    def collect(self) -> list[Metric]:
        return self


def _scraper(request: Request, services: Public) -> Services:
    """The metrics token opens nothing else, so that Prometheus need not hold an admin's."""
    token, given = services.settings.metrics_token, request.headers.get("authorization", "")
    is_scraper = token and hmac.compare_digest(digest(given), digest(f"Bearer {token}"))
    if not is_scraper and identify(request, services).caller.role != "admin":
        raise Forbidden("This needs the role admin, or the metrics token.")
    return services


@router.get("/metrics", include_in_schema=False)
def scrape(services: Annotated[Services, Depends(_scraper)]) -> PlainTextResponse:
    with services.database.read() as conn:
        snapshot = _Snapshot(metrics.collect(conn, services.clock()))
    if services.settings.data_dir.is_dir():
        free = shutil.disk_usage(services.settings.data_dir).free
        snapshot.append(GaugeMetricFamily("oxiward_disk_free_bytes", "Room left for the data folder.", free))
    return PlainTextResponse(generate_latest(snapshot), media_type="text/plain; version=0.0.4")
