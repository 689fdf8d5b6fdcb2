"""The rules that are met by time passing with nothing heard."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from oxiward_core.alerts.alert import Kind, Severity
from oxiward_core.alerts.vitals import Finding
from oxiward_core.monitors.memory import Memory
from oxiward_core.times import HOUR, MINUTE, SECOND, from_datetime, to_datetime

PAUSED_KINDS: tuple[Kind, ...] = ("no_data", "no_signal", "missed_reading")
FRESH_FOR = 2 * MINUTE
EARLY_ALLOWANCE = 2 * HOUR


def silence_allowed(memory: Memory) -> tuple[int, Severity]:
    limits = memory.plan.limits
    if memory.last_spo2_was_low:
        return limits.silence_when_low_seconds * SECOND, "urgent"
    return limits.silence_seconds * SECOND, "warning"


def deadlines(memory: Memory) -> list[Finding]:
    """What will be found, and when, if nothing more arrives."""
    plan, link, found = memory.plan, memory.link, []
    if plan.discharged:
        return []
    resumes = plan.paused_until or 0
    wait, severity = silence_allowed(memory)
    if memory.unpaired_heard_at is not None:
        at = max(memory.unpaired_heard_at + wait, resumes)
        found.append(Finding("no_data", at, severity, detail="The patient unpaired the device"))
    if link:
        found.append(Finding("no_data", max(link.heard_at + wait, resumes), severity))
        # Only if frames went on after the last value: otherwise it is the same silence as no_data.
        if link.signal_at is not None and link.heard_at - link.signal_at > wait // 2:
            found.append(
                Finding("no_signal", max(link.signal_at + wait, link.settling_until, resumes), severity)
            )
    if (due := next_reading_due(memory)) is not None:
        missed_at = due + plan.limits.missed_reading_seconds * SECOND
        found.append(Finding("missed_reading", max(missed_at, resumes), "warning"))
    if plan.review_due_at is not None:
        found.append(Finding("review_due", plan.review_due_at, "info"))
    return found


def next_reading_due(memory: Memory) -> int | None:
    plan = memory.plan
    if not plan.spot_check_times or plan.discharged:
        return None
    return next_slot(plan.spot_check_times, plan.timezone, max(memory.latest.spo2_at, memory.schedule_from))


def next_slot(times: Sequence[str], zone: str, last_reading: int) -> int:
    """The first scheduled time that `last_reading` does not answer for; one a little early does."""
    today = to_datetime(last_reading).astimezone(ZoneInfo(zone)).date()
    slots = sorted(
        from_datetime(datetime.combine(today + timedelta(days), time.fromisoformat(each), ZoneInfo(zone)))
        for days in range(-1, 3)
        for each in times
    )
    return next(
        slot
        for before, slot in pairwise(slots)
        if last_reading < slot - min(EARLY_ALLOWANCE, (slot - before) // 2)
    )


def fresh_until(memory: Memory) -> int | None:
    """When the latest SpO2 stops standing for the patient's present state."""
    latest, plan = memory.latest, memory.plan
    if latest.spo2 is None:
        return None
    if plan.spot_check_times and memory.link is None:
        return next_slot(plan.spot_check_times, plan.timezone, latest.spo2_at)
    return latest.spo2_at + FRESH_FOR
