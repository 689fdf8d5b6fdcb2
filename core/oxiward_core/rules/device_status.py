"""What a frame says of its device: that it is there, its battery, and its clock."""

from oxiward_core.base.reading import last_value
from oxiward_core.base.time_units import MINUTE, SECOND
from oxiward_core.rules import silence
from oxiward_core.rules.alert_tracker import AlertTracker
from oxiward_core.rules.flapping import Hold
from oxiward_core.rules.memory import Link, Memory
from oxiward_core.rules.placement import Placement
from oxiward_core.rules.vitals import Finding

LOW_BATTERY, CHARGED = 15, 20
SETTLING = 10 * SECOND
TOO_SELDOM_AFTER = 3  # long gaps in a row
TOO_SELDOM = "The device reports less often than the patient's limit for silence"


def note_state(link: Link, placement: Placement, tracker: AlertTracker) -> None:
    frame, at = placement.frame, placement.times[-1]
    extras, link.spot = frame.extras, frame.spot
    link.pi = extras["pi"][-1] if "pi" in extras else None
    link.quality = extras["quality"][-1] if "quality" in extras else None
    link.reason = extras["reason"][-1] if "reason" in extras else None
    if "resp" in extras and (i := last_value(extras["resp"])) is not None:
        link.resp, link.resp_at = extras["resp"][i], placement.times[i] - placement.ahead
    if frame.battery is not None:
        link.battery, is_open = frame.battery, "low_battery" in tracker.open
        if (is_low := frame.battery < (CHARGED if is_open else LOW_BATTERY)) or is_open:
            link.battery_hold = link.battery_hold or Hold()
            stays = link.battery_hold.stays(is_low, is_open, tracker.now)
            since = placement.times[0]
            tracker.apply(
                Finding("low_battery", since, "info" if stays else None, frame.battery, LOW_BATTERY)
            )
    is_wrong, is_open = placement.moved and frame.t is not None, "device_clock" in tracker.open
    if is_wrong or (is_open and placement.standing == "live"):
        link.clock_hold = link.clock_hold or Hold()
        stays = link.clock_hold.stays(is_wrong, is_open, tracker.now)
        tracker.apply(Finding("device_clock", min(at, tracker.now), "info" if stays else None))


def note_heard(
    memory: Memory,
    link: Link,
    placement: Placement,
    accepted_at: int | None,
    arrived_at: int,
    tracker: AlertTracker,
) -> None:
    """`accepted_at` is when the frame's last accepted SpO2 was really measured."""
    frame, wait = placement.frame, silence.allowed(memory)[0]
    before = link.signal_at
    if before is None:
        before = min(placement.times[0] - placement.ahead, link.awaited_since or link.heard_at)
    link.signal_at = before if accepted_at is None else max(before, accepted_at)
    # A device that is back, or is working through its backlog, gets a moment to bring a fresh value.
    if placement.reason != "catching_up":
        link.behind_since = None
    elif link.signal_at > before:
        link.behind_since = link.behind_since or arrived_at
        moment = max(SETTLING, min(MINUTE, round(1.5 * len(placement.times) * frame.dt / frame.parts)))
        link.settling_until = min(arrived_at + moment, link.behind_since + wait)
    link.long_gaps = link.long_gaps + 1 if arrived_at - link.heard_at > wait and frame.parts == 1 else 0
    link.heard_at = max(link.heard_at, arrived_at)
    if not tracker.open:
        return
    if alert := tracker.open.get("no_data"):
        if frame.dt <= SETTLING:  # else no further reading can come in that time
            link.settling_until = max(link.settling_until, arrived_at + SETTLING)
        if link.long_gaps < TOO_SELDOM_AFTER:
            tracker.resolve("no_data", arrived_at)
        elif alert.detail != TOO_SELDOM:  # it would only open again before the next frame
            alert.detail, tracker.changed[alert.id] = TOO_SELDOM, alert
    if accepted_at is not None and accepted_at + wait > arrived_at:
        tracker.resolve("no_signal", accepted_at)
