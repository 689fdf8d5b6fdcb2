"""A patient's present NEWS2, from the newest value of each row that is still recent."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import Connection, select

from oxiward_core.base.time_units import HOUR
from oxiward_core.monitors.memory import FRESH_FOR, Memory
from oxiward_core.observations import news2
from oxiward_core.tables.observations import observations

GOOD_FOR = 12 * HOUR  # the longest that NEWS2 allows between observations
_TYPED_ONLY = ("resp", "systolic", "consciousness", "temperature")
_ROWS = (*_TYPED_ONLY, "spo2", "pulse")

Observed = Mapping[str, tuple[int, Any]]


def recent(conn: Connection, patient_ids: Collection[str], now: int) -> Mapping[str, Observed]:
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


def current(
    memory: Memory, observed: Observed, on_oxygen: bool, scale_2: bool, now: int
) -> news2.News2 | None:
    """None when nothing recent is known: a score of 0 would show silence as health."""
    latest, link = memory.latest, memory.link
    measured = [
        ("spo2", latest.spo2_at - latest.ahead, latest.spo2),
        ("pulse", latest.pulse_at - latest.ahead, latest.pulse),
    ]
    if link and link.resp is not None and link.resp > 0:
        measured.append(("resp", link.resp_at, link.resp))
    values = {name: value for name, (_, value) in observed.items()}
    for name, time, value in measured:
        typed_at = observed[name][0] if name in observed else 0
        # A counted breathing rate outranks the device's estimate for an hour.
        if value is None or time < typed_at + (HOUR if name == "resp" else 0):
            continue
        if now - time < FRESH_FOR:
            values[name] = value
        elif time > typed_at:
            values.pop(name, None)  # the typed value was overtaken, by one that has since gone stale
    return news2.score(on_oxygen=on_oxygen, scale_2=scale_2, **values) if values else None
