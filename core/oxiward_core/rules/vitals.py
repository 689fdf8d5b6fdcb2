"""The rules on SpO2 and pulse. They see readings in measurement order, and say what they find.

Their state is stored by position between frames: add new fields at the end, with a default.
"""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct, field

from oxiward_core.base.reading import ACCEPTED, MISSING, OUT_OF_RANGE, OUTLIER, Readings, Vital, VitalName
from oxiward_core.base.time_units import HOUR, MINUTE, SECOND
from oxiward_core.rules.alert import Kind, Severity
from oxiward_core.rules.flapping import Hold
from oxiward_core.rules.limits import Limits
from oxiward_core.rules.plausibility import EXTREME_PULSE, EXTREME_SPO2, is_extreme

VITAL_OF: dict[Kind, VitalName] = {"spo2_low": "spo2", "pulse_high": "pulse", "pulse_low": "pulse"}
EXTREME_FOR = MINUTE
RESTED_AFTER = 3 * MINUTE
_MOST_UNCHANGED = 10 * MINUTE  # for one reading: two that are far apart can be the same by chance
_MOST_REJECTED = 30 * SECOND  # likewise: any true step of 15 makes two outliers
_BESIDE = MINUTE  # the two vitals may come in frames of their own
_UNREMARKABLE = bytes((MISSING, ACCEPTED))


class Finding(NamedTuple):
    """A rule is met, at a severity; or, with none, it is met no longer."""

    kind: Kind
    at: int
    severity: Severity | None = None
    value: float | None = None
    limit: float | None = None
    detail: str = ""
    is_return: bool = False
    """The value is past its urgent limit again, after some minutes in range."""


class Cadence(Struct, array_like=True, gc=False):
    """How much measured time each reading stands for: the stream's own step, and never a gap."""

    last: int = 0
    step: int = SECOND

    def cover(self, times: Sequence[int], longest: int = HOUR) -> list[int]:
        last, usual, covers = self.last, self.step, []
        for time in times:
            step = usual if not last or time <= last else time - last if time - last < longest else longest
            covers.append(step if step <= 2 * usual else usual)
            last, usual = time, step
        self.last, self.step = last, usual
        return covers


class Episode(Struct, array_like=True, gc=False):
    """Whether a rule stands met, and for how much measured time values have been back inside since."""

    active: bool = False
    inside_for: int | None = None
    rested: bool = False

    def outside(self, met: bool) -> bool:
        self.active, self.inside_for = self.active or met, None
        return self.active

    def recovers(self, covers: int, limits: Limits) -> bool:
        if not self.active:
            return False
        self.inside_for = 0 if self.inside_for is None else self.inside_for + covers
        self.active = self.inside_for < limits.recovery_seconds * SECOND
        self.rested = self.active and (self.rested or self.inside_for >= RESTED_AFTER)
        return not self.active

    def returns(self) -> bool:
        """Call for a value that is past the urgent limit."""
        rested, self.rested = self.rested, False
        return rested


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
    extreme_since: int | None = None

    def take(self, time: int, covers: int, value: float, limits: Limits) -> Finding | None:
        self.extreme_since = None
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
        is_return = value < limits.spo2_urgent and self.episode.returns()
        if at_once or urgent:
            crossed = limits.spo2_at_once if at_once else limits.spo2_urgent
            return Finding("spo2_low", time, "urgent", value, crossed, "", is_return)
        return Finding("spo2_low", time, "warning", value, limits.spo2_warning, "", is_return)

    def take_extreme(self, time: int, value: float, limits: Limits) -> Finding | None:
        """It may be a fault of the sensor, so it has to last."""
        if self.extreme_since is None:
            self.extreme_since = time
        met = time - self.extreme_since >= EXTREME_FOR
        self.episode.outside(met)
        if not met:
            return None
        return Finding("spo2_low", time, "urgent", value, limits.spo2_at_once, "", self.episode.returns())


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
        needed = limits.pulse_seconds * SECOND
        if is_extreme(value, EXTREME_PULSE):
            needed = EXTREME_FOR
        if not self.episode.outside(time - self.since >= needed):
            return None
        return Finding(kind, time, "urgent", value, limit, "", self.episode.returns())


class Rejection(Struct, array_like=True, gc=False):
    """For how long one vital has been rejected while the other was accepted."""

    held: int | None = None

    def lasts(self, covers: int, status: int, other_status: int, limits: Limits) -> bool:
        if status == ACCEPTED:
            self.held = None
        elif other_status == ACCEPTED and status in (OUT_OF_RANGE, OUTLIER):
            self.held = 0 if self.held is None else self.held + min(covers, _MOST_REJECTED)
        return self.held is not None and self.held >= limits.implausible_seconds * SECOND


class Unchanged(Struct, array_like=True, gc=False):
    """For how long both vitals have been exactly the same, as a living body's are not."""

    spo2: float | None = None
    pulse: float | None = None
    spo2_for: int = 0
    pulse_for: int = 0
    stuck: bool = False

    def take(self, readings: Readings, covers: Sequence[int], limits: Limits) -> list[Finding]:
        found, limit = [], limits.stuck_seconds * SECOND
        spo2, pulse = readings.spo2, readings.pulse
        for i, cover in enumerate(covers):
            if spo2.statuses[i] == ACCEPTED:
                if spo2.raw[i] == self.spo2:
                    self.spo2_for += cover if cover < _MOST_UNCHANGED else _MOST_UNCHANGED
                else:
                    self.spo2, self.spo2_for, self.pulse_for = spo2.raw[i], 0, 0
            if pulse.statuses[i] == ACCEPTED:
                if pulse.raw[i] == self.pulse:
                    self.pulse_for += cover if cover < _MOST_UNCHANGED else _MOST_UNCHANGED
                else:
                    self.pulse, self.spo2_for, self.pulse_for = pulse.raw[i], 0, 0
            if (0 < limit <= self.spo2_for and limit <= self.pulse_for) != self.stuck:
                self.stuck = not self.stuck
                found.append(Finding("stuck_sensor", readings.times[i], "warning" if self.stuck else None))
        return found


class Vitals(Struct, array_like=True, gc=False):
    cadence: Cadence = field(default_factory=Cadence)
    spo2: LowSpo2 = field(default_factory=LowSpo2)
    pulse_high: PulseBeyond = field(default_factory=PulseBeyond)
    pulse_low: PulseBeyond = field(default_factory=PulseBeyond)
    spo2_rejected: Rejection = field(default_factory=Rejection)
    pulse_rejected: Rejection = field(default_factory=Rejection)
    implausible: bool = False
    implausible_hold: Hold = field(default_factory=Hold)
    unchanged: Unchanged = field(default_factory=Unchanged)
    spo2_at: int = 0
    pulse_at: int = 0
    """When each vital last had a value that the rules could use."""

    def take(self, readings: Readings, limits: Limits, skew: int = 0) -> list[Finding]:
        """`skew` is added to each time while judging, and is not in the findings."""
        times = [time + skew for time in readings.times] if skew else readings.times
        covers = self.cadence.cover(times)
        stuck = self.unchanged.take(readings, covers, limits)
        if self._is_uneventful(readings, limits):
            if (last := readings.spo2.statuses.rfind(ACCEPTED)) >= 0:
                self.spo2.warning.since = self.spo2.urgent.since = self.spo2.extreme_since = None
                self.spo2_at = times[last]
            if (last := readings.pulse.statuses.rfind(ACCEPTED)) >= 0:
                self.pulse_high.since = self.pulse_low.since = None
                self.pulse_at = times[last]
            return stuck
        if self.unchanged.stuck:  # its values show no recovery
            covers = [0] * len(covers)
        found = [
            *self._limits(times, covers, readings.spo2, readings.pulse, limits),
            *self._rejections(times, covers, readings.spo2, readings.pulse, limits),
        ]
        return [each._replace(at=each.at - skew) if skew else each for each in found if each] + stuck

    def episode(self, kind: Kind) -> Episode:
        if kind == "spo2_low":
            return self.spo2.episode
        return (self.pulse_high if kind == "pulse_high" else self.pulse_low).episode

    def settle(self, finding: Finding) -> None:
        """Carry on from a finding on SpO2 or pulse that was made elsewhere."""
        episode = self.episode(finding.kind)
        episode.active, episode.inside_for = finding.severity is not None, None
        episode.rested &= episode.active

    @classmethod
    def restarted(cls, open_kinds: Container[Kind]) -> "Vitals":
        """Rules that remember nothing but which of their alerts are open."""
        vitals = cls(implausible="implausible" in open_kinds)
        vitals.unchanged.stuck = "stuck_sensor" in open_kinds
        for kind in VITAL_OF:
            vitals.episode(kind).active = kind in open_kinds
        return vitals

    def _is_uneventful(self, readings: Readings, limits: Limits) -> bool:
        """No rule stands met, and each value is missing, or accepted and inside its limits.

        All that such values do is end each run. Most frames are so, and are spared the rules. A test holds
        that this changes no finding and no state.
        """
        if (
            self.spo2.episode.active
            or self.pulse_high.episode.active
            or self.pulse_low.episode.active
            or self.implausible
            or self.spo2_rejected.held is not None
            or self.pulse_rejected.held is not None
            or (readings.spo2.statuses + readings.pulse.statuses).strip(_UNREMARKABLE)
        ):
            return False
        warning, slow, fast = limits.spo2_warning, limits.pulse_low, limits.pulse_high
        for spo2 in readings.spo2.values:
            if spo2 is not None and spo2 < warning:
                return False
        for pulse in readings.pulse.values:  # noqa: SIM110 (a generator costs twice as much)
            if pulse is not None and not slow <= pulse <= fast:
                return False
        return True

    def _limits(
        self, times: Sequence[int], covers: Sequence[int], spo2: Vital, pulse: Vital, limits: Limits
    ) -> Iterator[Finding | None]:
        for time, cover, oxygen, raw_oxygen, rate, raw_rate in zip(
            times, covers, spo2.values, spo2.raw, pulse.values, pulse.raw, strict=True
        ):
            if rate is not None or is_extreme(raw_rate, EXTREME_PULSE):
                self.pulse_at = time
            if oxygen is not None:
                self.spo2_at = time
                yield self.spo2.take(time, cover, oxygen, limits)
            elif raw_oxygen is not None and is_extreme(raw_oxygen, EXTREME_SPO2):
                self.spo2_at = time
                if time - self.pulse_at <= _BESIDE + 2 * cover:
                    yield self.spo2.take_extreme(time, raw_oxygen, limits)
            if rate is not None:
                yield self.pulse_high.take("pulse_high", time, cover, rate, limits)
                yield self.pulse_low.take("pulse_low", time, cover, rate, limits)
            elif (
                raw_rate
                and is_extreme(raw_rate, EXTREME_PULSE)
                and time - self.spo2_at <= _BESIDE + 2 * cover
            ):
                yield self.pulse_low.take("pulse_low", time, cover, raw_rate, limits)

    def _rejections(
        self, times: Sequence[int], covers: Sequence[int], spo2: Vital, pulse: Vital, limits: Limits
    ) -> Iterator[Finding]:
        for i, time in enumerate(times):
            bad_spo2 = self.spo2_rejected.lasts(covers[i], spo2.statuses[i], pulse.statuses[i], limits)
            bad_pulse = self.pulse_rejected.lasts(covers[i], pulse.statuses[i], spo2.statuses[i], limits)
            is_met = self.implausible_hold.stays(bad_spo2 or bad_pulse, self.implausible, time)
            if is_met == self.implausible:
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
        for kind in list(VITAL_OF)[1:]:
            limit = pulse_limit_crossed(kind, pulse, limits)
            yield Finding(kind, time) if limit is None else Finding(kind, time, "urgent", pulse, limit)
