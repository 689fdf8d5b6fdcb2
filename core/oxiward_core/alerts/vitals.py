"""The rules on SpO2 and pulse. They see readings in measurement order, and say what they find.

Their state is stored by position between frames: add new fields at the end, with a default.
"""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple, cast

from msgspec import Struct, field

from oxiward_core.alerts.alert import Kind, Severity
from oxiward_core.alerts.limits import Limits
from oxiward_core.readings.model import ACCEPTED, OUT_OF_RANGE, OUTLIER, Readings, Vital
from oxiward_core.times import MINUTE, SECOND

VITAL_KINDS: tuple[Kind, ...] = ("spo2_low", "pulse_high", "pulse_low")


class Finding(NamedTuple):
    """A rule is met, at a severity; or, with none, it is met no longer."""

    kind: Kind
    at: int
    severity: Severity | None = None
    value: float | None = None
    limit: float | None = None
    detail: str = ""


class Cadence(Struct, array_like=True, gc=False):
    """How much measured time each reading stands for: the stream's own step, and never a gap."""

    last: int = 0
    step: int = SECOND

    def cover(self, times: Sequence[int]) -> list[int]:
        last, usual, covers = self.last, self.step, []
        for time in times:
            step = min(time - last, MINUTE) if last and time > last else usual
            covers.append(step if step <= 2 * usual else usual)
            last, usual = time, step
        self.last, self.step = last, usual
        return covers


class Episode(Struct, array_like=True, gc=False):
    """Whether a rule stands met, and for how much measured time values have been back inside since."""

    active: bool = False
    inside_for: int | None = None

    def outside(self, met: bool) -> bool:
        self.active, self.inside_for = self.active or met, None
        return self.active

    def recovers(self, covers: int, limits: Limits) -> bool:
        if not self.active:
            return False
        self.inside_for = 0 if self.inside_for is None else self.inside_for + covers
        self.active = self.inside_for < limits.recovery_seconds * SECOND
        return not self.active


class TimeBelow(Struct, array_like=True, gc=False):
    """Time spent below one limit: the present unbroken run, and the stretches of the last minutes."""

    since: int | None = None
    stretches: list[tuple[int, int]] = []

    def too_long(self, time: int, covers: int, limits: Limits) -> bool:
        if self.since is None:
            self.since = time
        start, stretches = time - covers, self.stretches
        if stretches and stretches[-1][1] >= start:
            start = stretches.pop()[0]
        stretches.append((start, time))
        horizon = time - limits.low_window_seconds * SECOND
        while stretches[0][1] <= horizon:
            del stretches[0]
        if time - self.since >= limits.low_seconds * SECOND:
            return True
        return sum(end - max(start, horizon) for start, end in stretches) >= limits.low_total_seconds * SECOND


class LowSpo2(Struct, array_like=True, gc=False):
    episode: Episode = field(default_factory=Episode)
    warning: TimeBelow = field(default_factory=TimeBelow)
    urgent: TimeBelow = field(default_factory=TimeBelow)

    def take(self, time: int, covers: int, value: float, limits: Limits) -> Finding | None:
        if value >= limits.spo2_urgent:
            self.urgent.since = None
        if value >= limits.spo2_warning:
            self.warning.since = None
            return Finding("spo2_low", time) if self.episode.recovers(covers, limits) else None
        warning = self.warning.too_long(time, covers, limits)
        urgent = value < limits.spo2_urgent and self.urgent.too_long(time, covers, limits)
        at_once = value < limits.spo2_at_once
        if not self.episode.outside(warning or urgent or at_once):
            return None
        if at_once or urgent:
            crossed = limits.spo2_at_once if at_once else limits.spo2_urgent
            return Finding("spo2_low", time, "urgent", value, crossed)
        return Finding("spo2_low", time, "warning", value, limits.spo2_warning)


class PulseBeyond(Struct, array_like=True, gc=False):
    episode: Episode = field(default_factory=Episode)
    since: int | None = None

    def take(self, kind: Kind, time: int, covers: int, value: float, limits: Limits) -> Finding | None:
        limit = pulse_limit_crossed(kind, value, limits)
        if limit is None:
            self.since = None
            return Finding(kind, time) if self.episode.recovers(covers, limits) else None
        if self.since is None:
            self.since = time
        met = self.episode.outside(time - self.since >= limits.pulse_seconds * SECOND)
        return Finding(kind, time, "urgent", value, limit) if met else None


class Rejection(Struct, array_like=True, gc=False):
    """For how long one vital has been rejected while the other was accepted."""

    held: int | None = None

    def lasts(self, covers: int, status: int, other_status: int, limits: Limits) -> bool:
        if status == ACCEPTED:
            self.held = None
        elif other_status == ACCEPTED and status in (OUT_OF_RANGE, OUTLIER):
            self.held = 0 if self.held is None else self.held + covers
        return self.held is not None and self.held >= limits.implausible_seconds * SECOND


class Vitals(Struct, array_like=True, gc=False):
    cadence: Cadence = field(default_factory=Cadence)
    spo2: LowSpo2 = field(default_factory=LowSpo2)
    pulse_high: PulseBeyond = field(default_factory=PulseBeyond)
    pulse_low: PulseBeyond = field(default_factory=PulseBeyond)
    spo2_rejected: Rejection = field(default_factory=Rejection)
    pulse_rejected: Rejection = field(default_factory=Rejection)
    implausible: bool = False

    def take(self, readings: Readings, limits: Limits, skew: int = 0) -> list[Finding]:
        """`skew` is added to each time while judging, and is not in the findings."""
        times = [time + skew for time in readings.times] if skew else readings.times
        covers = self.cadence.cover(times)
        if self._is_uneventful(readings, limits):
            self.spo2.warning.since = self.spo2.urgent.since = None
            self.pulse_high.since = self.pulse_low.since = None
            self.spo2_rejected.held = self.pulse_rejected.held = None
            return []
        found: list[Finding | None] = []
        for time, cover, spo2, pulse in zip(
            times, covers, readings.spo2.values, readings.pulse.values, strict=True
        ):
            if spo2 is not None:
                found.append(self.spo2.take(time, cover, spo2, limits))
            if pulse is not None:
                found.append(self.pulse_high.take("pulse_high", time, cover, pulse, limits))
                found.append(self.pulse_low.take("pulse_low", time, cover, pulse, limits))
        found.extend(self._rejections(times, covers, readings.spo2, readings.pulse, limits))
        return [finding._replace(at=finding.at - skew) for finding in found if finding]

    def episode(self, kind: Kind) -> Episode:
        if kind == "spo2_low":
            return self.spo2.episode
        return (self.pulse_high if kind == "pulse_high" else self.pulse_low).episode

    def settle(self, finding: Finding) -> None:
        """Carry on from a finding on SpO2 or pulse that was made elsewhere."""
        episode = self.episode(finding.kind)
        episode.active, episode.inside_for = finding.severity is not None, None

    def align(self, open_kinds: Container[Kind]) -> None:
        """Carry on from the alerts that are open, with each recovery still to begin."""
        self.implausible = "implausible" in open_kinds
        for kind in VITAL_KINDS:
            episode = self.episode(kind)
            episode.active, episode.inside_for = kind in open_kinds, None

    @classmethod
    def restarted(cls, open_kinds: Container[Kind]) -> "Vitals":
        """Rules that remember nothing but which of their alerts are open."""
        vitals = cls()
        vitals.align(open_kinds)
        return vitals

    def _is_uneventful(self, readings: Readings, limits: Limits) -> bool:
        """No rule stands met, and every value is accepted and inside its limits: all they do is end each run.

        Most frames are, and are spared the rules. A test holds that this changes no finding and no state.
        """
        spo2, pulse = cast("tuple[list[float], ...]", (readings.spo2.values, readings.pulse.values))
        statuses = readings.spo2.statuses + readings.pulse.statuses
        return (
            not (self.spo2.episode.active or self.pulse_high.episode.active or self.pulse_low.episode.active)
            and not self.implausible
            and 0 < len(statuses) == statuses.count(ACCEPTED)
            and min(spo2) >= limits.spo2_warning
            and limits.pulse_low <= min(pulse)
            and max(pulse) <= limits.pulse_high
        )

    def _rejections(
        self, times: Sequence[int], covers: Sequence[int], spo2: Vital, pulse: Vital, limits: Limits
    ) -> Iterator[Finding]:
        for i, time in enumerate(times):
            bad_spo2 = self.spo2_rejected.lasts(covers[i], spo2.statuses[i], pulse.statuses[i], limits)
            bad_pulse = self.pulse_rejected.lasts(covers[i], pulse.statuses[i], spo2.statuses[i], limits)
            if (bad_spo2 or bad_pulse) == self.implausible:
                continue
            self.implausible = not self.implausible
            if self.implausible:
                name, raw = ("SpO₂", spo2.raw[i]) if bad_spo2 else ("Pulse", pulse.raw[i])
                yield Finding("implausible", time, "warning", raw, None, f"{name} is being rejected")
            else:
                yield Finding("implausible", time)


def pulse_limit_crossed(kind: Kind, pulse: float, limits: Limits) -> float | None:
    if kind == "pulse_high":
        return limits.pulse_high if pulse > limits.pulse_high else None
    return limits.pulse_low if pulse < limits.pulse_low else None


def judge_typed(time: int, spo2: float | None, pulse: float | None, limits: Limits) -> Iterator[Finding]:
    """One typed reading is enough either way: there may not be another for hours."""
    if spo2 is not None:
        if spo2 < limits.spo2_urgent:
            yield Finding("spo2_low", time, "urgent", spo2, limits.spo2_urgent)
        elif spo2 < limits.spo2_warning:
            yield Finding("spo2_low", time, "warning", spo2, limits.spo2_warning)
        else:
            yield Finding("spo2_low", time)
    if pulse is not None:
        for kind in VITAL_KINDS[1:]:
            limit = pulse_limit_crossed(kind, pulse, limits)
            yield Finding(kind, time) if limit is None else Finding(kind, time, "urgent", pulse, limit)
