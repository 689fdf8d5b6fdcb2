"""What is remembered of a patient between frames, so that a restart changes nothing.

Stored by position: add new fields at the end, with a default.
"""

from msgspec import Struct, field

from oxiward_core.alerts.history import EpisodeSearch
from oxiward_core.alerts.limits import Limits
from oxiward_core.alerts.vitals import Vitals
from oxiward_core.readings.plausibility import Plausibility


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


class Link(Struct, array_like=True, gc=False):
    """The active pairing. A new one starts from nothing."""

    pairing_id: str
    source: int
    heard_at: int
    """When the last readable frame arrived; at first, when the pairing was made."""
    signal_at: int | None = None
    """When the newest accepted SpO2 was measured; before one, the first reading. None before any frame."""
    settling_until: int = 0
    plausibility: Plausibility = field(default_factory=Plausibility)
    judged_until: int = 0
    stored_until: int = 0
    skew: int = 0
    """Frames placed by arrival can overlap. The rules add this to their times, to see them in order."""
    battery: float | None = None
    pi: float | None = None
    quality: float | None = None
    reason: str | None = None
    resp: float | None = None
    resp_at: int = 0


class Memory(Struct, array_like=True, gc=False):
    plan: Plan
    schedule_from: int
    vitals: Vitals = field(default_factory=Vitals)
    latest: Latest = field(default_factory=Latest)
    newest: int = 0
    """The newest reading with a value in range. What was measured before it is history."""
    link: Link | None = None
    backlog: EpisodeSearch | None = None
    has_open_alerts: bool = False
    last_stay_ended: int = 0
    """What was measured up to then is never judged again."""
    unpaired_heard_at: int | None = None
    """When a device that the patient unpaired was last heard. Its silence counts: staff did not end it."""

    @property
    def last_spo2_was_low(self) -> bool:
        return self.latest.spo2 is not None and self.latest.spo2 < self.plan.limits.spo2_warning
