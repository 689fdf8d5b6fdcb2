"""Applies every rule to what happens to one patient. No I/O: storage.py loads and saves it."""

from bisect import bisect_right
from collections.abc import Collection, Sequence

from msgspec.structs import replace

from oxiward_core.alerts.alert import RANK, Kind
from oxiward_core.alerts.book import LATE_AFTER, AlertBook
from oxiward_core.alerts.history import EpisodeSearch, PastEpisode
from oxiward_core.alerts.vitals import VITAL_KINDS, Finding, Vitals, judge_typed
from oxiward_core.ids import new_id
from oxiward_core.monitors import silence
from oxiward_core.monitors.memory import Link, Memory, Plan
from oxiward_core.readings.frames import Frame
from oxiward_core.readings.model import OUT_OF_RANGE, Readings
from oxiward_core.readings.plausibility import Plausibility
from oxiward_core.times import MINUTE, SECOND

LOW_BATTERY = 15
DEVICE_KINDS: tuple[Kind, ...] = ("no_data", "no_signal", "implausible", "low_battery", "device_clock")
BACKLOG_GAP = 5 * MINUTE
IN_FLIGHT = MINUTE  # how far a live stream can lag behind a reading typed meanwhile
SETTLING = 10 * SECOND


class Monitor:
    def __init__(self, memory: Memory, book: AlertBook) -> None:
        self.memory = memory
        self.book = book

    def take_frame(
        self, link: Link, frame: Frame, stored: Collection[int], arrived_at: int
    ) -> list[Readings]:
        """Judge a frame and return its readings to store, less those at times already `stored`."""
        times = frame.times
        if frame.placed and times[0] <= link.judged_until:
            link.skew += link.judged_until - times[0] + (times[1] - times[0] if len(times) > 1 else 1)
        old = 0 if frame.placed else bisect_right(times, link.judged_until)
        parts = []
        if old:
            parts.append(_judge(frame, 0, old, Plausibility(), 0))
        if old < len(times):
            parts.append(_judge(frame, old, len(times), link.plausibility, link.skew))
            link.judged_until = times[-1]
            self._note_device(link, frame)
        if stored:
            parts = [
                part.select([i for i, at in enumerate(part.times) if at not in stored]) for part in parts
            ]
        link.stored_until = max(link.stored_until, times[-1])
        for part in parts:
            self._take_readings(part, link.skew)
        self._note_heard(link, parts, times[0], arrived_at)
        return [replace(part, placed=True) for part in parts] if frame.estimated else parts

    def take_typed(self, readings: Readings, source: int) -> None:
        memory, latest, now, time = self.memory, self.memory.latest, self.book.now, readings.times[0]
        # The raw pulse, since a person who types 35 has seen 35, though a device's would be out of range.
        spo2, pulse = readings.spo2.values[0], readings.pulse.raw[0]
        # A device whose clock runs ahead must not make the present look old.
        newest_spo2, newest_pulse = time >= min(latest.spo2_at, now), time >= min(latest.pulse_at, now)
        for finding in judge_typed(time, spo2, pulse, memory.plan.limits):
            is_newest = newest_spo2 if finding.kind == "spo2_low" else newest_pulse
            if finding.severity and not is_newest and now - time > LATE_AFTER:
                over = PastEpisode(new_id(), time, finding, finding.severity, finding.value, time)
                self.book.record_past(over, source)
            elif finding.severity or is_newest:
                self.hold(finding, source)
        if spo2 is not None and newest_spo2:
            latest.spo2, latest.spo2_at = spo2, time
        if pulse is not None and newest_pulse:
            latest.pulse, latest.pulse_at = pulse, time
        memory.newest = max(memory.newest, time)
        self.drop_met_deadlines()

    def hold(self, finding: Finding, source: int | None = None) -> None:
        """Apply a finding made elsewhere, so that streamed values carry on from it."""
        self.book.apply(finding, source)
        if finding.kind in VITAL_KINDS:
            self.memory.vitals.settle(finding)

    def follow(self, plan: Plan, by: str) -> None:
        memory, book, now = self.memory, self.book, self.book.now
        before, memory.plan = memory.plan, plan
        if (plan.spot_check_times, plan.discharged) != (before.spot_check_times, before.discharged):
            memory.schedule_from = now
        if plan.discharged:
            for kind in list(book.open):
                book.resolve(kind, now, by, "Discharged")
            ended = max(now, memory.newest)
            self.memory = Memory(plan, now, latest=memory.latest, newest=memory.newest, last_stay_ended=ended)
        elif plan.paused_until != before.paused_until and (plan.paused_until or 0) > now:
            for kind in silence.PAUSED_KINDS:
                book.resolve(kind, now, by, "Monitoring paused")
        if plan.spot_check_times and memory.unpaired_heard_at is not None:
            memory.unpaired_heard_at = None
            book.resolve("no_data", now, by, "Moved to spot checks")
        self.drop_met_deadlines()

    def relink(self, link: Link | None, by: str, *, from_home: bool = False) -> None:
        """A new device, or none. A low SpO2 stays open: losing the device is no recovery."""
        memory = self.memory
        is_missed = from_home and not memory.plan.spot_check_times
        memory.unpaired_heard_at = memory.link.heard_at if is_missed and memory.link else None
        for kind in DEVICE_KINDS:
            if not (is_missed and kind == "no_data"):
                self.book.resolve(kind, self.book.now, by, "Device paired" if link else "Device unpaired")
        memory.link, memory.backlog = link, None
        memory.vitals = Vitals.restarted(self.book.open)

    def meet_deadlines(self, heard_until: int) -> None:
        for finding in silence.deadlines(self.memory):
            if finding.at <= heard_until:
                self.book.apply(finding)

    def drop_met_deadlines(self) -> None:
        """End the scheduled alerts whose reading or review is no longer overdue."""
        if not self.book.open:
            return
        overdue = {finding.kind for finding in silence.deadlines(self.memory) if finding.at <= self.book.now}
        for kind in ("missed_reading", "review_due"):
            if kind not in overdue:
                self.book.resolve(kind, self.book.now)

    def next_deadline(self) -> int | None:
        open_alerts = self.book.open
        ahead = [
            finding.at
            for finding in silence.deadlines(self.memory)
            if finding.kind not in open_alerts
            or RANK[finding.severity or "info"] > RANK[open_alerts[finding.kind].severity]
        ]
        return min(ahead) if ahead else None

    def _take_readings(self, readings: Readings, skew: int) -> None:
        memory = self.memory
        past = 0 if readings.placed else bisect_right(readings.times, memory.newest)
        if past:
            self._take_past(readings.select(range(past)), skew)
            readings = readings.select(range(past, len(readings)))
        if readings.times:
            for finding in memory.vitals.take(readings, memory.plan.limits, skew):
                self.book.apply(finding)
            self._note_latest(readings)

    def _take_past(self, readings: Readings, skew: int) -> None:
        """Readings from before the patient's newest. They are history, unless only just overtaken."""
        memory, book, times = self.memory, self.book, readings.times
        limits, live_after = memory.plan.limits, memory.newest - IN_FLIGHT
        # The live rules see all that could bear on the present, so that no fall is lost in the seam.
        reach = max(limits.low_window_seconds, limits.pulse_seconds) * SECOND
        unseen = bisect_right(times, max(memory.vitals.cadence.last - skew, live_after - reach))
        if history := max(unseen, bisect_right(times, live_after)):
            self._search_backlog(readings.select(range(history)))
        if unseen == len(times):
            return
        overtaken = readings.select(range(unseen, len(times)))
        for finding in memory.vitals.take(overtaken, limits, skew):
            if finding.severity and finding.at > live_after:
                book.apply(finding)
        memory.vitals.align(book.open)
        latest = memory.latest
        if (i := _last_value(overtaken.spo2.values)) is not None and overtaken.times[i] > latest.spo2_at:
            latest.spo2, latest.spo2_at = overtaken.spo2.values[i], overtaken.times[i]
        if (i := _last_value(overtaken.pulse.values)) is not None and overtaken.times[i] > latest.pulse_at:
            latest.pulse, latest.pulse_at = overtaken.pulse.values[i], overtaken.times[i]

    def _search_backlog(self, readings: Readings) -> None:
        search = self.memory.backlog
        if search is None or not 0 < readings.times[0] - search.reached <= BACKLOG_GAP:
            search = self.memory.backlog = EpisodeSearch()
        for episode in (*search.take(readings, self.memory.plan.limits), *search.unfinished.values()):
            if not self.book.already_tells_of(episode):
                self.book.record_past(episode)

    def _note_latest(self, readings: Readings) -> None:
        memory, latest, times = self.memory, self.memory.latest, readings.times
        if (i := _last_value(readings.spo2.values)) is not None:
            latest.spo2, latest.spo2_at = readings.spo2.values[i], times[i]
        if (i := _last_value(readings.pulse.values)) is not None:
            latest.pulse, latest.pulse_at = readings.pulse.values[i], times[i]
        for i in reversed(range(len(times))):
            if readings.spo2.statuses[i] > OUT_OF_RANGE or readings.pulse.statuses[i] > OUT_OF_RANGE:
                memory.newest = times[i]
                break

    def _note_device(self, link: Link, frame: Frame) -> None:
        extras, book, at = frame.extras, self.book, frame.times[-1]
        link.pi = extras.get("pi", (None,))[-1]
        link.quality = extras.get("quality", (None,))[-1]
        link.reason = extras.get("reason", (None,))[-1]
        if (i := _last_value(extras.get("resp", ()))) is not None:
            link.resp, link.resp_at = extras["resp"][i], frame.times[i]
        if frame.battery is not None:
            link.battery = frame.battery
            if frame.battery < LOW_BATTERY:
                book.apply(Finding("low_battery", at, "info", frame.battery, LOW_BATTERY))
            else:
                book.resolve("low_battery", at)
        if frame.clock_wrong:
            book.apply(Finding("device_clock", at, "info"))
        else:
            book.resolve("device_clock", at)

    def _note_heard(self, link: Link, parts: Sequence[Readings], first_time: int, arrived_at: int) -> None:
        before = min(first_time, link.heard_at) if link.signal_at is None else link.signal_at
        accepted = [part.times[i] for part in parts if (i := _last_value(part.spo2.values)) is not None]
        link.signal_at = max([before, *accepted])
        # A device that is back, or whose backlog gains on the clock, gets a moment to bring a fresh value.
        if "no_data" in self.book.open or link.signal_at - before > 2 * (arrived_at - link.heard_at):
            link.settling_until = arrived_at + SETTLING
        link.heard_at = max(link.heard_at, arrived_at)
        if self.book.open:
            self.book.resolve("no_data", arrived_at)
            if accepted and max(accepted) + silence.silence_allowed(self.memory)[0] > arrived_at:
                self.book.resolve("no_signal", max(accepted))
            self.drop_met_deadlines()


def _judge(frame: Frame, start: int, stop: int, plausibility: Plausibility, skew: int) -> Readings:
    times, spo2, pulse, extras = frame.times, frame.spo2, frame.pulse, frame.extras
    if stop - start < len(times):
        times, spo2, pulse = times[start:stop], spo2[start:stop], pulse[start:stop]
        extras = {name: column[start:stop] for name, column in extras.items()}
    judged_at = [time + skew for time in times] if skew else times
    return Readings(times, *plausibility.judge(judged_at, spo2, pulse), extras, frame.placed)


def _last_value(values: Sequence[float | None]) -> int | None:
    for i in range(len(values) - 1, -1, -1):
        if values[i] is not None:
            return i
    return None
