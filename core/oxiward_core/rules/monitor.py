"""Applies every rule to what happens to one patient. No I/O: monitors/ loads and saves it."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Literal

from msgspec.structs import replace

from oxiward_core.base.ids import new_id
from oxiward_core.base.reading import MISSING, OUT_OF_RANGE, VITALS, Readings, Vital, VitalName, last_value
from oxiward_core.base.time_units import HOUR, MINUTE, SECOND
from oxiward_core.rules import device_status, plausibility, silence
from oxiward_core.rules.alert import RANK, Alert, Kind, worse_value
from oxiward_core.rules.alert_tracker import LATE_AFTER, AlertTracker, Evidence
from oxiward_core.rules.episodes import PastEpisode
from oxiward_core.rules.memory import Link, Memory, Plan, Seen
from oxiward_core.rules.placement import Placement, ends_badly
from oxiward_core.rules.plausibility import EXTREME, Plausibility, believed, is_extreme
from oxiward_core.rules.vitals import VITAL_OF, Finding, Vitals, judge_typed

DEVICE_KINDS: tuple[Kind, ...] = ("no_data", "no_signal", "implausible", "stuck_sensor")
IN_FLIGHT = MINUTE  # how far a live stream can lag behind a reading typed meanwhile

Value = float | None
Single = Literal["staff", "home", "spot"]


class Monitor:
    def __init__(self, memory: Memory, tracker: AlertTracker) -> None:
        self.memory = memory
        self.tracker = tracker
        self.late: list[tuple[int, int, int]] = []
        """The run, start and end of bad readings that came too late for the live rules. See monitors/."""

    def take_frame(self, link: Link, placement: Placement, arrived_at: int) -> Readings:
        """Judge a frame that is no repeat, and return its readings to store."""
        memory, frame, ahead = self.memory, placement.frame, placement.ahead
        readings = _validate(link, placement, arrived_at)
        if frame.spot:
            for i, time in enumerate(readings.times):
                spo2 = believed("spo2", frame.spo2[i], readings.spo2.values[i], typed=False)
                pulse = believed("pulse", frame.pulse[i], readings.pulse.values[i], typed=False)
                self.take_single(time, spo2, pulse, "spot", ahead=ahead)
        elif placement.reason == "overtaken":
            self._note_late(readings)
            memory.late_low |= ends_badly(replace(frame, pulse=()), memory.plan.limits)
        else:
            self.take_stream(readings, placement.skew, ahead)
        if placement.is_newest:
            device_status.note_state(link, placement, self.tracker)
        last = last_value(readings.spo2.values)
        accepted_at = None if last is None else readings.times[last] - ahead
        device_status.note_heard(memory, link, placement, accepted_at, arrived_at, self.tracker)
        self.drop_met_deadlines()
        return readings

    def take_stream(self, readings: Readings, skew: int = 0, ahead: int = 0, file: int | None = None) -> None:
        """Readings in the order in which they were measured."""
        memory, limits = self.memory, self.memory.plan.limits
        if memory.typed_at and readings.times[0] - ahead <= max(memory.typed_at.values()):
            self._note_late(readings)
            readings = replace(
                readings, **{name: self._not_overtaken(readings, name, ahead) for name in VITALS}
            )
        if findings := memory.vitals.take(readings, limits, skew):
            evidence = Evidence("stream" if file is None else "file", file, limits.spo2_at_once)
            for finding in findings:
                self.tracker.apply(finding, evidence)
        self._note_values(readings, "spo2", readings.spo2, ahead)
        self._note_values(readings, "pulse", readings.pulse, ahead)

    def take_single(
        self, time: int, spo2: Value, pulse: Value, by: Single, source: int | None = None, ahead: int = 0
    ) -> None:
        """A reading typed by staff or at home, or a device's spot check."""
        memory, latest, limits, now = (
            self.memory,
            self.memory.latest,
            self.memory.plan.limits,
            self.tracker.now,
        )
        evidence, at = Evidence(by, source, limits.spo2_at_once), time - ahead
        is_newest = {vital: at >= min(latest.at(vital) - latest.ahead, now) for vital in VITALS}
        for finding in judge_typed(time, spo2, pulse, limits):
            if finding.severity is None:
                if is_newest[VITAL_OF[finding.kind]] and self._may_end(finding.kind, by, at):
                    self.hold(finding, evidence)
            elif is_newest[VITAL_OF[finding.kind]] or now - at <= LATE_AFTER:
                self.hold(finding, evidence)
            else:
                over = PastEpisode(new_id(), time, finding, finding.severity, finding.value, time)
                self.tracker.record_past(over, source)
        for vital, value in zip(VITALS, (spo2, pulse), strict=True):
            if value is None or not is_newest[vital]:
                continue
            self._set_latest(vital, value, time, ahead)
            memory.typed_at[vital] = at
            if by != "home" and not self._contradicts(vital, at):
                self.vouch(vital, at)
                if by == "spot" and limits.crossed(vital, value):
                    memory.measured[vital] = Seen(value, 0)  # too old to contradict the next
        self.drop_met_deadlines()

    def vouch(self, vital: VitalName, at: int) -> None:
        """The vital is known as it was at this time, and not from the paired device's stream."""
        memory = self.memory
        memory.vouched_at[vital], memory.typed_at[vital] = at, max(at, memory.typed_at.get(vital, 0))
        memory.measured.pop(vital, None)
        if vital == "spo2":
            memory.unconfirmed, memory.late_low = None, False

    def hold(self, finding: Finding, evidence: Evidence) -> None:
        """Apply a finding made elsewhere, so that streamed values carry on from it."""
        self.tracker.apply(finding, evidence)
        self.memory.vitals.settle(finding)

    def answered_value(self, alert: Alert) -> float | None:
        """The value that someone who answers the alert now has answered for."""
        if (vital := VITAL_OF.get(alert.kind)) is None:
            return None
        memory, limits = self.memory, self.memory.plan.limits
        value = {"spo2_low": limits.spo2_warning, "pulse_high": limits.pulse_high}.get(
            alert.kind, limits.pulse_low
        )
        seen = memory.measured.get(vital)
        known = worse_value(alert.kind, getattr(memory.latest, vital), seen.value if seen else None)
        if worse_value(alert.kind, known, alert.worst) != alert.worst:
            known = alert.worst  # the alert has not yet shown anything worse
        return worse_value(alert.kind, value, known)

    def follow(self, plan: Plan, by: str, *, from_home: bool = False) -> None:
        memory, tracker, now = self.memory, self.tracker, self.tracker.now
        before, memory.plan = memory.plan, plan
        if (plan.spot_check_times, plan.discharged) != (before.spot_check_times, before.discharged):
            memory.schedule_from = now
        if plan.discharged:
            for kind in list(tracker.open):
                tracker.resolve(kind, now, by, "Discharged")
            ended = max(now, memory.latest.spo2_at, memory.latest.pulse_at)
            self.memory = Memory(
                plan, now, latest=memory.latest, last_stay_ended=ended, ended_ahead=memory.ended_ahead
            )
            for vital in VITALS:
                self.vouch(vital, memory.latest.at(vital) - memory.latest.ahead)
        elif plan.paused_until != before.paused_until and (plan.paused_until or 0) > now and not from_home:
            for kind in silence.PAUSED_KINDS:
                tracker.resolve(kind, now, by, "Monitoring paused")
        if plan.spot_check_times and not before.spot_check_times and memory.unpaired_heard_at is not None:
            self.give_up_device(by, "Moved to spot checks")
        self.drop_met_deadlines()

    def relink(self, link: Link | None) -> None:
        """A new device, or none. That is no recovery and no sign of life, so its alerts stay."""
        memory, tracker = self.memory, self.tracker
        awaited_since = silence.since(memory)
        if link and awaited_since is not None:
            link.awaited_since = awaited_since
            if not tracker.open.keys() & {"no_data", "no_signal"}:
                link.heard_at = awaited_since
        memory.unpaired_heard_at = None if link else awaited_since or tracker.now
        for kind in ("low_battery", "device_clock"):
            tracker.resolve(kind, tracker.now, note="Device paired" if link else "Device unpaired")
        for vital in VITALS:
            streamed_at = min(tracker.now, memory.latest.at(vital) - memory.latest.ahead)
            if streamed_at > memory.typed_at.get(vital, 0):
                memory.typed_at[vital] = memory.vouched_at[vital] = streamed_at
        memory.link, memory.unpaired_at = link, tracker.now
        before, memory.vitals = memory.vitals, Vitals.restarted(tracker.open)
        memory.vitals.unchanged = before.unchanged
        memory.vitals.spo2_rejected, memory.vitals.pulse_rejected = (
            before.spo2_rejected,
            before.pulse_rejected,
        )
        self.drop_met_deadlines()

    def give_up_device(self, by: str, note: str) -> None:
        """Staff know that the patient has no device. A fall stays open."""
        memory = self.memory
        for kind in DEVICE_KINDS:
            self.tracker.resolve(kind, self.tracker.now, by, note)
        memory.unpaired_heard_at, memory.unpaired_at = None, self.tracker.now
        for seen in (memory.unconfirmed, *memory.measured.values()):
            if seen:
                seen.at = 0  # it contradicts no later reading
        memory.vitals = Vitals.restarted(self.tracker.open)

    def meet_deadlines(self, heard_until: int) -> None:
        for finding in silence.deadlines(self.memory):
            if finding.at <= heard_until:
                self.tracker.apply(finding)

    def drop_met_deadlines(self) -> None:
        """End the scheduled alerts whose cause has gone."""
        if not self.tracker.open:
            return
        overdue = {
            finding.kind for finding in silence.expected(self.memory) if finding.at <= self.tracker.now
        }
        if silence.is_unwatched(self.memory):
            overdue.add("unwatched")
        for kind in ("missed_reading", "review_due", "unwatched"):
            if kind not in overdue:
                self.tracker.resolve(kind, self.tracker.now)

    def next_deadline(self) -> int | None:
        open_alerts, soonest = self.tracker.open, None
        for finding in silence.deadlines(self.memory):
            alert = open_alerts.get(finding.kind)
            is_news = alert is None or RANK[finding.severity or "info"] > RANK[alert.severity]
            if is_news and (soonest is None or finding.at < soonest):
                soonest = finding.at
        return soonest

    def _may_end(self, kind: Kind, by: Single, at: int) -> bool:
        alert = self.tracker.open.get(kind)
        return not (self._contradicts(VITAL_OF[kind], at) or (by == "home" and alert and alert.measured))

    def _contradicts(self, vital: VitalName, at: int) -> bool:
        """Whether the device was saying, at about this time, that the vital is beyond a limit."""
        memory, limits = self.memory, self.memory.plan.limits
        seen = memory.device_low if vital == "spo2" else memory.measured.get(vital)
        recent = max(limits.silence_seconds * SECOND, 2 * memory.vitals.cadence.step)
        return seen is not None and limits.crossed(vital, seen.value) and at - seen.at <= recent

    def _not_overtaken(self, readings: Readings, name: VitalName, ahead: int) -> Vital:
        """The vital without what has since been known from elsewhere, unless it is bad and only just so."""
        memory, limits = self.memory, self.memory.plan.limits
        vital: Vital = getattr(readings, name)
        history = bisect_right(readings.times, memory.vouched_at.get(name, 0) + ahead - IN_FLIGHT)
        hidden = set(range(history))
        if limits.crossed(name, getattr(memory.latest, name)):  # earlier values are no part of its recovery
            earlier = range(history, bisect_right(readings.times, memory.typed_at.get(name, 0) + ahead))
            hidden.update(i for i in earlier if not limits.crossed(name, vital.raw[i]))
        return Vital(
            [None if i in hidden else value for i, value in enumerate(vital.raw)],
            [None if i in hidden else value for i, value in enumerate(vital.values)],
            bytes(MISSING if i in hidden else status for i, status in enumerate(vital.statuses)),
        )

    def _note_late(self, readings: Readings) -> None:
        limits = self.memory.plan.limits
        for name in VITALS:
            vital: Vital = getattr(readings, name)
            if any(
                limits.crossed(name, raw) and (status > OUT_OF_RANGE or is_extreme(raw, EXTREME[name]))
                for raw, status in zip(vital.raw, vital.statuses, strict=True)
            ):
                run = readings.extras.get("late_run", (0,))[0]
                self.late.append((run, readings.times[0], readings.times[-1]))
                return

    def _note_values(self, readings: Readings, name: VitalName, vital: Vital, ahead: int) -> None:
        memory, limits, times = self.memory, self.memory.plan.limits, readings.times
        last = last_value(vital.values)
        if last is not None and (value := vital.values[last]) is not None:
            if not memory.typed_at or times[last] - ahead >= memory.typed_at.get(name, 0):
                self._set_latest(name, value, times[last], ahead)
            if limits.crossed(name, value):
                memory.measured[name] = Seen(value, times[last] - ahead)
            elif memory.measured:
                memory.measured.pop(name, None)
            if name == "spo2":
                memory.unconfirmed, memory.late_low = None, False
        for i in range(0 if last is None else last + 1, len(times)):
            if (raw := vital.raw[i]) is None or not limits.crossed(name, raw):
                continue
            if is_extreme(raw, EXTREME[name]):
                memory.measured[name] = Seen(raw, times[i] - ahead)
                if f"{name}_low" in self.tracker.open:  # beside its alert, a dash would tell less
                    self._set_latest(name, raw, times[i], ahead)
            elif name == "spo2" and vital.statuses[i] > OUT_OF_RANGE:
                memory.unconfirmed = Seen(raw, times[i] - ahead)

    def _set_latest(self, vital: VitalName, value: float, time: int, ahead: int) -> None:
        latest = self.memory.latest
        if vital == "spo2":
            latest.spo2, latest.spo2_at, latest.ahead = value, time, ahead
        else:
            latest.pulse, latest.pulse_at = value, time


def _validate(link: Link, placement: Placement, arrived_at: int) -> Readings:
    frame, times, skew = placement.frame, placement.times, placement.skew
    extras, placed = frame.extras, placement.moved or frame.estimated
    if frame.spot:
        spo2 = plausibility.by_range(frame.spo2, plausibility.SPO2_RANGE)
        pulse = plausibility.by_range(frame.pulse, plausibility.PULSE_RANGE)
        return Readings(times, spo2, pulse, extras | {"spot": [True] * len(times)}, placed)
    if placement.reason == "overtaken":
        step = times[0] - link.late_until
        is_adjacent = abs(step) <= 2 * (times[-1] - times[0]) + 3 * max(frame.dt, MINUTE)
        if link.late_plausibility is None or not is_adjacent:
            link.late_run = arrived_at
        if link.late_plausibility is None or not 0 <= step <= HOUR:
            link.late_plausibility = Plausibility()
        link.late_until = times[-1]
        judged = link.late_plausibility.judge(times, frame.spo2, frame.pulse)
        return Readings(times, *judged, extras | {"late_run": [link.late_run] * len(times)}, placed)
    in_order: Sequence[int] = [time + skew for time in times] if skew else times
    return Readings(times, *link.plausibility.judge(in_order, frame.spo2, frame.pulse), extras, placed)
