"""The lowest SpO2 of many patients over days. Hourly summaries cost a sixtieth of those by the minute."""

from collections.abc import Collection

from sqlalchemy import Connection

from oxiward_core.base.time_units import HOUR
from oxiward_core.readings import rows, summaries, very_low

_PATIENTS_AT_A_TIME = 100


def lowest(
    conn: Connection, patient_ids: Collection[str], start: int, end: int
) -> dict[str, list[float | None]]:
    """A value or None for each hour of the clock, from the one that holds `start` to the one with `end`."""
    first = rows.hour_of(start)
    lines: dict[str, list[float | None]] = {id: [None] * ((end - first) // HOUR + 1) for id in patient_ids}
    ids = list(lines)
    for at in range(0, len(ids), _PATIENTS_AT_A_TIME):
        for stored in very_low.fetch(conn, ids[at : at + _PATIENTS_AT_A_TIME], first, end, "by_hour"):
            if cells := summaries.summed([stored], ["spo2"], HOUR).get("spo2"):
                line, hour, low = lines[stored.patient_id], (stored.hour - first) // HOUR, min(cells.low)
                line[hour] = min(low, line[hour] or low)
    return lines


def lowest_since(conn: Connection, patient_ids: Collection[str], start: int, end: int) -> dict[str, float]:
    """To the minute, for those who have any."""
    whole_hours = rows.hour_of(start) + HOUR
    found = summaries.sparklines(conn, patient_ids, start, min(whole_hours - 1, end), 1)
    if whole_hours <= end:
        for id, hours in lowest(conn, patient_ids, whole_hours, end).items():
            found[id] += hours
    measured = {id: [low for low in lows if low is not None] for id, lows in found.items()}
    return {id: min(lows) for id, lows in measured.items() if lows}
