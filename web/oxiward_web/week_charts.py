"""The report's figures as bars, a group for each week."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from oxiward_core.care.past_stays import OUTCOMES
from oxiward_core.overview.report import NOT_RECORDED, Week

OUTCOME_WORDS: dict[str, str] = {
    **{str(key): name for key, name in OUTCOMES.items()},
    NOT_RECORDED: "Not recorded",
}
MOST_LABELS = 4

_Figure = Callable[[Week], float | None]
_CHARTS: dict[str, dict[str, _Figure]] = {
    "Patients": {"On the ward": lambda week: week.patients, "Admitted": lambda week: week.admitted},
    "Length of stay, days": {"Median, of those discharged": lambda week: week.median_stay_days},
    "Outcomes": {
        "Discharged": lambda week: week.discharged,
        "Admitted to hospital, or died": lambda week: (
            week.outcomes["admitted_to_hospital"] + week.outcomes["died"]
        ),
    },
    "Alerts a patient-day": {"Alerts": lambda week: week.alerts_per_patient_day},
    "Minutes to acknowledge": {
        "Median": lambda week: week.acknowledged.median_minutes,
        "Nine in ten": lambda week: week.acknowledged.p90_minutes,
    },
    "Minutes to first contact": {
        "Median": lambda week: week.contacted.median_minutes,
        "Nine in ten": lambda week: week.contacted.p90_minutes,
    },
}


@dataclass(frozen=True)
class Bar:
    """Places are percentages."""

    series: int
    x: float
    width: float
    height: float
    says: str


@dataclass(frozen=True)
class Chart:
    title: str
    series: list[str]
    bars: list[Bar]
    y_labels: list[tuple[float, str]]
    x_labels: list[tuple[float, str]]


def of(weeks: Sequence[Week]) -> list[Chart]:
    return [_chart(title, figures, weeks) for title, figures in _CHARTS.items()]


def _chart(title: str, figures: dict[str, _Figure], weeks: Sequence[Week]) -> Chart:
    top = _round_up(max(figure(week) or 0 for figure in figures.values() for week in weeks))
    slot = 100 / len(weeks)
    width = slot * 0.7 / len(figures)
    bars = [
        Bar(
            series,
            round(slot * (place + 0.15) + width * series, 2),
            round(width, 2),
            round(value / top * 100, 1),
            f"{name}, week of {week.week:%-d %b}: {value:g}",
        )
        for series, (name, figure) in enumerate(figures.items())
        for place, week in enumerate(weeks)
        if (value := figure(week)) is not None
    ]
    labelled = range(len(weeks) - 1, -1, -math.ceil(len(weeks) / MOST_LABELS))
    return Chart(
        title=title,
        series=list(figures),
        bars=bars,
        y_labels=[(100 - share, f"{top * share / 100:g}") for share in (0, 50, 100)],
        x_labels=[(round(slot * (place + 0.5), 2), f"{weeks[place].week:%-d %b}") for place in labelled],
    )


def _round_up(value: float) -> float:
    """To a number whose half is round too."""
    unit = 10.0 ** math.floor(math.log10(value or 1))
    return next(step * unit for step in (2, 4, 6, 8, 10) if step * unit >= value)
