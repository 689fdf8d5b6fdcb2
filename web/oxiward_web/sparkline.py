"""A patient's recent SpO2, small enough for a row. Each point is the lowest of its minutes."""

from collections.abc import Sequence
from typing import NamedTuple

from markupsafe import Markup, escape

from oxiward_core.base.time_units import DAY, HOUR, MINUTE
from oxiward_core.care.patients import Patient
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.readings import summaries
from oxiward_web import words

WIDTH, HEIGHT = 120, 32
POINTS = 60
CHECKS_SPAN = 5 * DAY
CHECKS_JOINED = POINTS * DAY // CHECKS_SPAN  # a day with no check is a gap


class Trend(NamedTuple):
    lowest: Sequence[float | None]
    limit: float
    span: int
    checks: bool

    def drawn(self) -> Markup:
        return svg(self.lowest, self.limit, self.span, checks=self.checks)


def trends(work: UnitOfWork, patients: Sequence[Patient]) -> dict[str, Markup]:
    return {id: trend.drawn() for id, trend in read(work, patients).items()}


def read(work: UnitOfWork, patients: Sequence[Patient]) -> dict[str, Trend]:
    """A device's last hour. A patient on spot checks shows their last days, with a dot for each check."""
    end, found = work.now - work.now % MINUTE + MINUTE, {}
    for checks, span in ((False, HOUR), (True, CHECKS_SPAN)):
        theirs = {each.id: each for each in patients if (each.monitoring == "spot_checks") == checks}
        for id, lowest in summaries.sparklines(work.conn, theirs, end - span, end, POINTS).items():
            found[id] = Trend(lowest, theirs[id].limits["spo2_warning"], span, checks)
    return found


def svg(lowest: Sequence[float | None], limit: float, span: int = HOUR, *, checks: bool = False) -> Markup:
    points = [(i, value) for i, value in enumerate(lowest) if value is not None]
    period = f"{span // DAY} days" if span > DAY else f"{span // HOUR} hours" if span > HOUR else "hour"
    if not points:
        return Markup(f'<small class="quiet">None in the last {period}</small>')
    values = {value for _, value in points}
    bottom, top = min(limit - 3, *values), max(limit + 5, *values)
    y = {value: round(3 + (HEIGHT - 6) * (top - value) / (top - bottom)) for value in (*values, limit)}
    line, dots, before, step = "", "", None, (WIDTH - 6) / (len(lowest) - 1)
    for i, value in points:
        place = f"{round(3 + i * step)} {y[value]}"
        # A gap stays a gap; "h0" draws a lone point as a dot.
        is_joined = before is not None and i - before <= (CHECKS_JOINED if checks else 1)
        line, before = line + (f"L{place}" if is_joined else f"M{place}h0"), i
        dots += f"M{place}h0" if checks else ""
    label = escape(f"Lowest in the last {period}: {words.spo2(min(values))}%")
    dotted = f'<path class="checks" stroke-width="4" d="{dots}"/>' if checks else ""
    return Markup(
        f'<svg class="spark" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{label}">'
        f'<path class="limit" d="M0 {y[limit]}H{WIDTH}"/><path d="{line}"/>{dotted}</svg>'
        + (f"<small>Last {period}</small>" if checks else "")
    )
