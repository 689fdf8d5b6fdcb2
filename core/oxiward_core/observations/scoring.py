"""The newest typed value of each row of NEWS2 that is still recent."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import Connection, select

from oxiward_core.base.time_units import HOUR
from oxiward_core.rules import news2
from oxiward_core.tables.observations import observations

GOOD_FOR = 12 * HOUR  # the longest that NEWS2 allows between observations
_TYPED_ONLY = ("resp", "systolic", "consciousness", "temperature")
_ROWS = (*_TYPED_ONLY, "spo2", "pulse")


def recent(conn: Connection, patient_ids: Collection[str], now: int) -> Mapping[str, news2.Observed]:
    """For each patient, the time and value of the newest typed value of each row."""
    query = select(
        observations.c.patient_id, observations.c.time, *(observations.c[name] for name in _ROWS)
    ).where(
        observations.c.patient_id.in_(patient_ids),
        observations.c.time >= now - GOOD_FOR,
        observations.c.struck_at.is_(None),
    )
    found: defaultdict[str, dict[str, tuple[int, Any]]] = defaultdict(dict)
    for patient_id, time, *values in conn.execute(query.order_by(observations.c.time)):
        found[patient_id].update(
            (name, (time, value)) for name, value in zip(_ROWS, values, strict=True) if value is not None
        )
    return found
