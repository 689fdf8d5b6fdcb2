"""The limits and times that a patient's alerts are judged by."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from pydantic import Field

from oxiward_core.base.fields import Input
from oxiward_core.base.reading import VitalName
from oxiward_core.errors import Invalid

Profile = Literal["standard", "chronic_lung", "nhs_home"]


class Limits(NamedTuple):
    """Stored by position: add new fields at the end, with a default."""

    spo2_warning: float
    spo2_urgent: float
    spo2_at_once: float
    low_seconds: int = 15
    low_total_seconds: int = 60
    low_window_seconds: int = 300
    recovery_seconds: int = 300
    pulse_high: float = 130
    pulse_low: float = 45
    pulse_seconds: int = 60
    implausible_seconds: int = 60
    silence_seconds: int = 600
    silence_when_low_seconds: int = 120
    missed_reading_seconds: int = 7200
    stuck_seconds: int = 1800
    unwatched_seconds: int = 14_400

    @property
    def reach(self) -> int:
        """How many milliseconds apart two readings can be, and still bear on one finding."""
        return (self.recovery_seconds + max(self.low_window_seconds, self.pulse_seconds) + 60) * 1000

    def crossed(self, vital: VitalName, value: float | None) -> bool:
        if value is None:
            return False
        if vital == "spo2":
            return value < self.spo2_warning
        return not self.pulse_low <= value <= self.pulse_high


PROFILES: dict[Profile, Limits] = {
    "standard": Limits(94, 92, 85),
    "chronic_lung": Limits(88, 84, 80),
    "nhs_home": Limits(95, 93, 85),
}


class LimitValues(Input):
    """A field that is null or absent follows the patient's profile."""

    spo2_warning: float | None = Field(
        None, ge=70, le=100, description="An SpO2 below this, in %, is a warning."
    )
    spo2_urgent: float | None = Field(None, ge=70, le=100, description="An SpO2 below this is urgent.")
    spo2_at_once: float | None = Field(
        None, ge=60, le=100, description="One accepted SpO2 below this is urgent at once."
    )
    low_seconds: int | None = Field(
        None, ge=0, le=300, description="An unbroken fall alerts after this long."
    )
    low_total_seconds: int | None = Field(
        None, ge=5, le=900, description="Short falls alert once they add up to this."
    )
    low_window_seconds: int | None = Field(
        None, ge=60, le=900, description="Short falls are added up over this long."
    )
    recovery_seconds: int | None = Field(
        None, ge=30, le=1800, description="An alert ends after this long within the limits."
    )
    pulse_high: float | None = Field(None, ge=80, le=239, description="A pulse above this is urgent.")
    pulse_low: float | None = Field(None, ge=40, le=79, description="A pulse below this is urgent.")
    pulse_seconds: int | None = Field(
        None, ge=0, le=900, description="A pulse beyond a limit alerts after this long."
    )
    implausible_seconds: int | None = Field(
        None, ge=10, le=900, description="Rejected values alert after this long."
    )
    silence_seconds: int | None = Field(
        None, ge=30, le=86_400, description="A device with no SpO2 alerts after this long."
    )
    silence_when_low_seconds: int | None = Field(
        None, ge=15, le=3600, description="After a low SpO2, silence alerts after this long."
    )
    missed_reading_seconds: int | None = Field(
        None, ge=300, le=86_400, description="A spot check alerts once it is this overdue."
    )
    stuck_seconds: int | None = Field(
        None, ge=0, le=86_400, description="Unchanging values alert after this long. 0 turns that off."
    )
    unwatched_seconds: int | None = Field(
        None, ge=15, le=604_800, description="Having no device and no spot checks alerts after this long."
    )


def combine(profile: Profile, own: Mapping[str, Any]) -> Limits:
    limits = PROFILES[profile]._replace(**own)
    for lower, higher in (
        ("spo2_urgent", "spo2_warning"),
        ("spo2_at_once", "spo2_urgent"),
        ("low_total_seconds", "low_window_seconds"),
        ("silence_when_low_seconds", "silence_seconds"),
    ):
        if getattr(limits, lower) > getattr(limits, higher):
            raise Invalid(
                f"{lower} ({getattr(limits, lower):g}) cannot be above "
                f"{higher} ({getattr(limits, higher):g})."
            )
    return limits
