"""A patient's recent SpO2, small enough for a row. Each point is the lowest of its minutes."""

from collections.abc import Sequence

from markupsafe import Markup

from oxiward_core.base.time_units import DAY, HOUR, MINUTE
from oxiward_core.care.patients import Patient
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.readings import summaries
from oxiward_web import words

WIDTH, HEIGHT = 120, 32
POINTS = 60
CHECKS_SPAN = 5 * DAY
CHECKS_JOINED = POINTS * DAY // CHECKS_SPAN  # a day with no check is a gap


def trends(work: UnitOfWork, patients: Sequence[Patient], span: int = HOUR) -> dict[str, Markup]:
    """`span` is for devices. A patient on spot checks shows their last days, with a dot for each check."""
    end, drawn = work.now - work.now % MINUTE + MINUTE, {}
    for checks, length in ((False, span), (True, max(span, CHECKS_SPAN))):
        theirs = {each.id: each for each in patients if (each.monitoring == "spot_checks") == checks}
        for id, lowest in summaries.sparklines(work.conn, theirs, end - length, end, POINTS).items():
            drawn[id] = svg(lowest, theirs[id].limits["spo2_warning"], length, checks=checks)
    return drawn


def svg(lowest: Sequence[float | None], limit: float, span: int = HOUR, *, checks: bool = False) -> Markup:
    points = [(i, value) for i, value in enumerate(lowest) if value is not None]
    period = f"{span // DAY} days" if span > DAY else f"{span // HOUR} hours" if span > HOUR else "hour"
    if not points:
        return Markup('<small class="quiet">None in the last {}</small>').format(period)
    values = [value for _, value in points]
    bottom, top = min(limit - 3, *values), max(limit + 5, *values)

    def y(value: float) -> float:
        return round(3 + (HEIGHT - 6) * (top - value) / (top - bottom), 1)

    line, dots, before, step = "", "", None, (WIDTH - 6) / (len(lowest) - 1)
    for i, value in points:
        place = f"{3 + i * step:.0f} {y(value):g}"
        # A gap stays a gap; "h0" draws a lone point as a dot.
        is_joined = before is not None and i - before <= (CHECKS_JOINED if checks else 1)
        line, before = line + (f"L{place}" if is_joined else f"M{place}h0"), i
        dots += f"M{place}h0" if checks else ""
    return Markup(
        '<svg class="spark" viewBox="0 0 {} {}" role="img" aria-label="Lowest in the last {}: {}%">'
        '<path class="limit" d="M0 {}H{}"/><path d="{}"/>{}</svg>{}'
    ).format(
        WIDTH,
        HEIGHT,
        period,
        words.spo2(min(values)),
        y(limit),
        WIDTH,
        line,
        Markup('<path class="checks" stroke-width="4" d="{}"/>').format(dots) if checks else "",
        Markup("<small>Last {}</small>").format(period) if checks else "",
    )
