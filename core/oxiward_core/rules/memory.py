"""What is remembered of a patient between frames, so that a restart changes nothing.

Stored by position: add new fields at the end, with a default.
"""

from typing import Any

from msgspec import Struct, field

from oxiward_core.base.reading import VitalName
from oxiward_core.base.time_units import MINUTE, SECOND
from oxiward_core.rules.flapping import Hold
from oxiward_core.rules.limits import Limits
from oxiward_core.rules.placement import History
from oxiward_core.rules.plausibility import Plausibility
from oxiward_core.rules.vitals import Vitals

FRESH_FOR = 2 * MINUTE


class Plan(Struct, array_like=True, gc=False):
    """The part of the patient's record that the rules need, kept here under the same lock as their state."""

    limits: Limits
    timezone: str = "UTC"
    spot_check_times: list[str] = []
    """Empty unless the patient is on spot checks."""
    review_due_at: int | None = None
    paused_until: int | None = None
    discharged: bool = False


class Latest(Struct, array_like=True, gc=False):
    """The newest validated value of each vital, by measurement time."""

    spo2: float | None = None
    spo2_at: int = 0
    pulse: float | None = None
    pulse_at: int = 0
    ahead: int = 0
    """How far the device's clock was ahead of ours when it gave these times."""

    def at(self, vital: VitalName) -> int:
        return self.spo2_at if vital == "spo2" else self.pulse_at


class Seen(Struct, array_like=True, gc=False):
    value: float
    at: int


class Link(Struct, array_like=True, gc=False):
    """The active pairing. A new one starts from nothing."""

    pairing_id: str
    source: int
    heard_at: int
    """When the last new frame arrived; at first, since when one has been awaited."""
    signal_at: int | None = None
    """When the newest accepted SpO2 was measured; before one, the first reading. None before any frame."""
    settling_until: int = 0
    plausibility: Plausibility = field(default_factory=Plausibility)
    old_until: int = 0
    old_stored_until: int = 0
    old_skew: int = 0
    """Written by 0.1.0, which had no `history`."""
    battery: float | None = None
    pi: float | None = None
    quality: float | None = None
    reason: str | None = None
    resp: float | None = None
    resp_at: int = 0
    history: History = field(default_factory=History)
    late_plausibility: Plausibility | None = None
    late_until: int = 0
    """Where the last overtaken frame ended, so that the next one can carry on from it."""
    late_run: int = 0
    behind_since: int | None = None
    long_gaps: int = 0
    """How many frames in a row came after a longer silence than is allowed."""
    spot: bool = False
    awaited_since: int | None = None
    """When the device before this one last gave an SpO2."""
    clock_hold: Hold | None = None
    battery_hold: Hold | None = None
    reader: str | None = None
    """What reads a Bluetooth oximeter: phone, bridge or computer."""

    def __post_init__(self) -> None:
        if self.old_stored_until:
            until = self.old_until
            self.history = History(until, until, until, self.old_stored_until, self.old_skew)
            self.old_until = self.old_stored_until = self.old_skew = 0


class Memory(Struct, array_like=True, gc=False):
    plan: Plan
    schedule_from: int
    vitals: Vitals = field(default_factory=Vitals)
    latest: Latest = field(default_factory=Latest)
    old_newest: int = 0
    link: Link | None = None
    old_backlog: Any = None
    """The two old fields only keep the places that 0.1.0 gave them."""
    has_open_alerts: bool = False
    last_stay_ended: int = 0
    """What was measured up to then is never judged again."""
    unpaired_heard_at: int | None = None
    """When a device that the patient unpaired was last heard. Its silence counts: staff did not end it."""
    unpaired_at: int = 0
    measured: dict[VitalName, Seen] = {}
    """The device's newest value of a vital, while that is beyond a limit."""
    unconfirmed: Seen | None = None
    """A low SpO2 that 2 of 3 has neither accepted nor put behind it."""
    late_low: bool = False
    """The device's last word was a low SpO2 with an old date, which may be the fault of its clock."""
    typed_at: dict[VitalName, int] = {}
    """When each vital was last known from anything but the paired device's stream."""
    vouched_at: dict[VitalName, int] = {}
    """The same, less what was typed at home. What the stream measured before it is history."""
    ended_ahead: tuple[str, ...] = ()
    """Alerts that ended before our clock was set back. Their times span later falls that they never told."""

    @property
    def device_low(self) -> Seen | None:
        """The device's last SpO2, if that was low."""
        seen = self.unconfirmed or self.measured.get("spo2")
        return seen if seen and seen.value < self.plan.limits.spo2_warning else None

    @property
    def last_spo2_was_low(self) -> bool:
        if (spo2 := self.latest.spo2) is not None and spo2 < self.plan.limits.spo2_warning:
            return True
        return bool(self.unconfirmed or self.measured) and self.device_low is not None

    def rewind(self, now: int, by: int) -> None:
        """The server's clock was set back by at least so much. What is dated ahead may be of any age."""
        latest, link, plan = self.latest, self.link, self.plan
        stale, silent = now - FRESH_FOR, now - plan.limits.silence_seconds * SECOND
        if (at := latest.spo2_at - latest.ahead) > stale:
            latest.spo2_at, latest.ahead = min(at - by if at > now else at, stale), 0
        latest.pulse_at = min(latest.pulse_at - by if latest.pulse_at > now else latest.pulse_at, stale)
        if self.schedule_from > now or not plan.spot_check_times:
            self.schedule_from -= by
        self.unpaired_at -= by
        self.last_stay_ended = min(self.last_stay_ended, now)
        for times in (self.typed_at, self.vouched_at):
            times.update({vital: min(time, stale) for vital, time in times.items()})
        if plan.paused_until is not None:
            plan.paused_until -= by
        if self.unpaired_heard_at is not None:
            self.unpaired_heard_at = min(self.unpaired_heard_at, silent)
        if link:
            link.history.rewind(now)
            link.heard_at, link.resp_at = min(link.heard_at, silent), min(link.resp_at, stale)
            link.signal_at = link.signal_at and min(link.signal_at, silent)
            link.awaited_since = link.awaited_since and min(link.awaited_since, silent)
            link.settling_until, link.behind_since, link.late_plausibility = 0, None, None
