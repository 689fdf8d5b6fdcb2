"""Which of two patients with the same status is the sicker."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from oxiward_core.rules.alert import Alert, is_unanswered
from oxiward_core.rules.memory import Memory
from oxiward_core.rules.news2 import EMERGENCY, RED_SCORE, News2


class Danger(NamedTuple):
    """The greater is seen first."""

    score: int
    """NEWS2, or what an emergency that NEWS2 underrates is worth."""
    below_limit: int
    unanswered: bool
    waited: int


def of(memory: Memory, alerts: Sequence[Alert], news2: News2 | None, now: int) -> Danger:
    limits, low = memory.plan.limits, memory.device_low
    spo2 = min(
        (each for each in (memory.latest.spo2, low.value if low else None) if each is not None), default=100
    )
    alerts = [alert for alert in alerts if alert.severity != "info"]
    waiting = [alert for alert in alerts if is_unanswered(alert)]
    scores = (
        news2.total if news2 else 0,
        EMERGENCY if spo2 < limits.spo2_at_once else 0,
        *map(_worth, alerts),
    )
    return Danger(
        score=max(scores),
        below_limit=max(
            0, math.ceil(limits.spo2_warning - spo2)
        ),  # whole points, so that the list holds still
        unanswered=bool(waiting),
        waited=max((now - alert.opened_at for alert in waiting or alerts), default=0),
    )


def _worth(alert: Alert) -> int:
    if alert.severity != "urgent":
        return 0
    if alert.kind == "news2":
        return int(alert.value or RED_SCORE)
    return EMERGENCY if alert.kind == "symptom" else RED_SCORE
