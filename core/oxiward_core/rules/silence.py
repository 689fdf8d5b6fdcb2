"""The rules that are met by time passing with nothing heard."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from oxiward_core.base.time_units import HOUR, SECOND, from_datetime, to_datetime
from oxiward_core.rules.alert import Kind, Severity
from oxiward_core.rules.memory import FRESH_FOR, Memory
from oxiward_core.rules.vitals import Finding

PAUSED_KINDS: tuple[Kind, ...] = ("no_data", "no_signal", "missed_reading", "unwatched")
EARLY_ALLOWANCE = 2 * HOUR
LOST_LINK = {
    "no_finger": "The oximeter finds no finger",
    "no_link": "The oximeter is off or out of Bluetooth range",
    "no_bluetooth": "Bluetooth is off",
    "not_live": "The oximeter sends test or stored data",
    "fault": "The oximeter reports a fault",
}
PHONE_STOPPED = "The phone has stopped sending: its Oximeter page is closed or offline"


def allowed(memory: Memory) -> tuple[int, Severity]:
    limits = memory.plan.limits
    if memory.late_low or memory.last_spo2_was_low:
        return limits.silence_when_low_seconds * SECOND, "urgent"
    return limits.silence_seconds * SECOND, "warning"


def since(memory: Memory) -> int | None:
    """Since when a device's SpO2 has been awaited. None if none is."""
    if (link := memory.link) is None:
        return memory.unpaired_heard_at
    if link.spot and memory.plan.spot_check_times:
        return None
    return link.heard_at if link.signal_at is None else min(link.signal_at, link.heard_at)


def is_unwatched(memory: Memory) -> bool:
    return not (memory.link or memory.plan.spot_check_times or memory.plan.discharged)


def deadlines(memory: Memory) -> list[Finding]:
    """What will be found, and when, if nothing more arrives."""
    found = expected(memory)
    if resumes := memory.plan.paused_until:
        return [
            each._replace(at=max(each.at, resumes)) if each.kind in PAUSED_KINDS else each for each in found
        ]
    return found


def expected(memory: Memory) -> list[Finding]:
    """The deadlines, were monitoring not paused."""
    plan, link, found = memory.plan, memory.link, []
    if plan.discharged:
        return []
    wait, severity = allowed(memory)
    stopped = PHONE_STOPPED if link and link.reader == "phone" else ""
    if (silent_since := since(memory)) is None:
        if is_unwatched(memory):
            at = max(memory.schedule_from, memory.unpaired_at) + plan.limits.unwatched_seconds * SECOND
            found.append(Finding("unwatched", at, "warning", detail="No device, and no spot checks"))
    elif link is None:
        found.append(
            Finding(
                "no_data",
                silent_since + wait,
                severity,
                detail="The device was unpaired, and no other has taken its place",
            )
        )
    elif link.heard_at - silent_since > wait // 2:
        found.append(Finding("no_data", link.heard_at + wait, severity, detail=stopped))
        why = LOST_LINK.get(link.reason or "", "")
        found.append(
            Finding("no_signal", max(silent_since + wait, link.settling_until), severity, detail=why)
        )
    else:  # frames stopped soon after values did, so it is one silence
        found.append(
            Finding("no_data", max(silent_since + wait, link.settling_until), severity, detail=stopped)
        )
    if (due := next_reading_due(memory)) is not None:
        found.append(Finding("missed_reading", due + plan.limits.missed_reading_seconds * SECOND, "warning"))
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
    latest, plan, link = memory.latest, memory.plan, memory.link
    if latest.spo2 is None:
        return None
    measured_at = latest.spo2_at - latest.ahead
    if latest.spo2 >= plan.limits.spo2_warning and memory.device_low:
        return measured_at
    if plan.spot_check_times and (link is None or link.spot):
        return next_slot(plan.spot_check_times, plan.timezone, measured_at)
    return measured_at + FRESH_FOR
