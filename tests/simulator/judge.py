"""Holds the ward to its promise, from one patient's side. It imports nothing of the product.

It knows the truth, and what reached the server. A frame is *blind* when no server could know its age: it came
late, from a clock that was neither right nor had been seen to keep steady. Blind good values are allowed to
pass for the present, and a blind fall must page but need not stay open.
"""

from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

from tests.simulator.body import HOUR, MINUTE, SECOND
from tests.simulator.device import STUCK

YEAR_2020 = 1_577_836_800_000
FRESH = 2 * MINUTE + 5 * SECOND
PROMPT = 3 * SECOND
RECONNECT = 90 * SECOND
SILENCES = ("no_data", "no_signal", "missed_reading", "unwatched", "stuck_sensor")
LIMITS = {"spo2_low": 94, "pulse_high": 130, "pulse_low": 45}
WORSE_BY = {"spo2_low": 5.5, "pulse_high": 23, "pulse_low": 8}  # the rules' 4, 20 and 5, and the noise


class Breach(NamedTuple):
    promise: int
    what: str


@dataclass
class Run:
    """Readings of one spell, none missing between them, as far as they have reached the server."""

    spell: object
    first: object
    last: object
    readings: int = 1
    frames: int = 0
    is_prompt: bool = False

    def is_sustained(self):
        is_quick = self.spell.kind == "spo2_low" and self.spell.spo2 > 40
        return self.readings >= 6 and self.last.at - self.first.at >= (30 if is_quick else 80) * SECOND


@dataclass
class Answer:
    until: int
    at: int
    level: float
    alert_id: str
    on_old_data: bool
    rested: bool = False


class Judge:
    def __init__(self, scale, start, on_spot_checks):
        self.scale, self.on_spot_checks = scale, on_spot_checks
        self.limit, self.limit_when_low = scale.silence * SECOND, scale.silence_when_low * SECOND
        self.seen, self.claims = set(), {}
        self.owed, self.may_be_doubled = {}, set()
        self.steady, self.steady_count, self.steady_since, self.learnt = None, 0, 0, None
        self.run, self.newest, self.levels = None, None, deque(maxlen=5)
        self.delivered, self.unpaged = {}, {}
        self.told_at, self.answers, self.was_open = {}, {}, ()
        self.good_at, self.is_low, self.overruled_at = 0, False, 0
        self.lows = self.noticed_at = 0
        self.value_came_at, self.stuck, self.excused_until = start, 0, 0
        self.unwatched_since, self.has_device = start, False
        self.must_page, self.must_be_open = set(), set()
        self.has_new_file, self.file_alert, self.stepped_at = False, None, 0
        self.silences, self.silences_stay = set(), True

    # What happens

    def arrive(self, frame, now, server_offset):
        last, self.silences_stay = frame.readings[-1], False
        is_prompt, setting = now - last.at <= PROMPT, (frame.setting, server_offset)
        error = None if last.claim is None else last.claim - last.at - server_offset
        is_usable = frame.ticks and frame.readings[0].claim >= YEAR_2020
        is_usable = is_usable and last.claim <= now + server_offset + 2 * MINUTE
        if not is_usable:
            self.may_be_doubled.update(each.serial for each in frame.readings)
        is_repeat = frame in self.seen
        self.seen.add(frame)
        if is_repeat and last.serial not in self.may_be_doubled:
            return
        is_known = frame.ticks and setting == self.learnt
        self._watch_clock(setting, is_prompt and frame.ticks, error == 0, now)
        if not (is_prompt or is_known) or is_repeat:
            if any(_is_good(each) for each in frame.readings):
                self.good_at, self.is_low, self.run = now, False, None
                self.value_came_at = now
            if is_repeat:  # it has no usable time, so by the contract its values are new, low ones too
                if any(each.spo2 and each.spo2 <= 100 for each in frame.readings):
                    self.value_came_at = now
                return
        self._take(frame, now, is_blind=not (is_prompt or is_known), is_known=is_known, is_prompt=is_prompt)

    def typed(self, now, spo2, *, by_staff):
        """A value that the server was given, true or not."""
        if spo2 < 94:
            self.must_be_open.add("spo2_low")
            answer = self.answers.get("spo2_low")
            if (
                answer
                and now - answer.at > HOUR + MINUTE
                and self.stepped_at < answer.at
                and "spo2_low" in self.was_open
            ):
                self.must_page.add("spo2_low")
        else:
            self.good_at = now
        self.levels.append((spo2, None))
        if by_staff:
            self.overrule(now)
        if self.on_spot_checks:
            self.value_came_at, self.silences_stay = now, False

    def overrule(self, at):
        """Staff have said how the patient was at this time, and that outranks what was measured before."""
        self.overruled_at = max(self.overruled_at, at)
        self.is_low, self.run = False, None

    def imported(self, end, spo2):
        self.good_at = max(self.good_at, end if spo2 >= 94 else 0)
        self.levels.append((spo2, None))
        self.overrule(end)
        self.has_new_file = "spo2_low" not in self.was_open and spo2 < 94

    def corrected(self):
        """Striking out may end an alert and open it again, which is no silence and loses no answer."""
        self.must_be_open = set()

    def paused(self, until, at_home):
        self.excuse(until)
        self.silences_stay = at_home

    def answered(self, kind, now, until, alert_id):
        if kind in LIMITS:
            known = [each[kind != "spo2_low"] for each in self.levels]
            level = (max if kind == "pulse_high" else min)([LIMITS[kind], *filter(None, known)])
            self.answers[kind] = Answer(until, now, level, alert_id, alert_id == self.file_alert)

    def paired(self, now, *, has_device, by_staff=False):
        self.steady = self.learnt = self.run = None
        self.stuck, self.claims = 0, {}
        if by_staff and not has_device:
            self.has_device, self.unwatched_since, self.silences_stay = False, now, False
        elif has_device and not self.has_device:
            self.has_device, self.value_came_at = True, now

    def excuse(self, until):
        self.excused_until = max(self.excused_until, until)

    def server_returned(self, devices_back_at, step):
        self.excuse(devices_back_at)
        if step:
            self.steady = self.learnt = None
            self.stepped_at = devices_back_at
            for answer in self.answers.values():
                answer.until += answer.until - answer.at

    # What the ward shows

    def check(self, now, is_ok, alerts, pages):
        """`alerts` maps the open kinds to their rows, and `pages` are the kinds just paged."""
        if is_ok and now - self.good_at > (16 * HOUR if self.on_spot_checks else FRESH):
            yield Breach(2, "ok with no recent value in range")
        if is_ok and self.is_low:
            yield Breach(2, "ok after a low value")
        if alerts is None:  # ingest is down, and what is typed meanwhile pages all the same
            self.must_page -= {kind for kind, is_news in pages.items() if is_news}
            return
        for kind in (*pages, *alerts, *self.was_open):
            self.told_at[kind] = now
        self.answers = {
            kind: answer
            for kind, answer in self.answers.items()
            if answer.alert_id == getattr(alerts.get(kind), "id", None)
        }
        for kind in [kind for kind, is_news in pages.items() if is_news]:
            self.answers.pop(kind, None)
        if self.has_new_file and "spo2_low" in alerts:
            self.file_alert = alerts["spo2_low"].id
        elif pages.get("spo2_low"):
            self.file_alert = None
        self.has_new_file = False
        if self.silences_stay and self.silences - alerts.keys():
            yield Breach(3, "a silence alert was ended from home")
        self.silences, self.silences_stay = alerts.keys() & {"no_data", "no_signal"}, True
        if pages or self.unpaged or self.must_be_open or self.must_page:
            yield from self._check_pages(now, alerts, pages)
        if (run := self.run) and run.spell.kind and run.frames >= 4 and run.is_sustained():
            yield from self._check_fall(now, run, alerts.get(run.spell.kind))
        if alerts.keys() & SILENCES:
            self.noticed_at = now
        if now > self.excused_until + self.scale.period:
            yield from self._check_silence(now, alerts)
        self.was_open = alerts.keys()

    def audit(self, stored):
        """`stored` is each stored reading's serial number and raw values."""
        counts = Counter(
            (serial, vital, value) for serial, *both in stored for vital, value in enumerate(both)
        )
        for serial, (came_at, both) in self.owed.items():
            for vital, value in enumerate(both):
                count = 1 if value is None else counts[serial, vital, value]
                if not count or (count > 1 and serial not in self.may_be_doubled):
                    return came_at, Breach(
                        4, f"a value was {'stored twice' if count else 'lost'}: reading {serial}"
                    )
        return None

    def _watch_clock(self, setting, is_live, is_right, now):
        if not is_live or setting != self.steady:
            if setting != self.learnt:
                self.learnt = None
            self.steady, self.steady_count, self.steady_since = setting if is_live else None, 0, now
            return
        self.steady_count += 1
        if (self.steady_count >= 8 and now - self.steady_since >= 70 * SECOND) or (
            is_right and self.steady_count >= 3
        ):
            self.learnt = setting

    def _take(self, frame, now, *, is_blind, is_known, is_prompt):
        for each in frame.readings:
            values = (each.spo2, each.pulse)
            if each.claim is not None:
                # By the contract it is then the same reading, and need be neither stored nor judged.
                if values in (before := self.claims.setdefault(each.claim, [])):
                    self.may_be_doubled.add(each.serial)
                    self.run = None
                    if _is_good(each):
                        self.good_at, self.is_low = max(self.good_at, each.at), False
                    self.value_came_at = now if each.spo2 and each.spo2 <= 100 else self.value_came_at
                    continue
                before.append(values)
                if frame.is_split:  # then each vital is a reading of its own
                    values = [
                        None if any(old[n] == new for old in before[:-1]) else new
                        for n, new in enumerate(values)
                    ]
            self.owed[each.serial] = now, values
            if each.spo2 is None or each.spo2 > 100:
                continue
            self.value_came_at = now
            if each.spo2 >= 94:
                self.good_at = max(self.good_at, each.at)
            if each.spell and each.spell.kind:
                self._note_ill(each, now)
            if self.newest and each.at < self.newest.at:
                continue
            self._follow(each, is_blind, is_known)
        if self.run:
            self.run.frames += 1 if is_prompt else 4 * (not is_blind)
            self.run.is_prompt = is_prompt

    def _note_ill(self, reading, now):
        came_at, serials = self.delivered.setdefault(reading.spell, (now, {}))
        if serials is None:
            return
        serials[reading.serial] = reading
        first = last = reading
        while first.serial - 1 in serials:
            first = serials[first.serial - 1]
        while last.serial + 1 in serials:
            last = serials[last.serial + 1]
        run = Run(reading.spell, first, last, last.serial - first.serial + 1)
        if run.is_sustained() and run.readings > 2 * self.scale.readings + 6:
            self.delivered[reading.spell], self.unpaged[reading.spell] = (came_at, None), came_at

    def _follow(self, reading, is_blind, is_known):
        run, before, self.newest = self.run, self.newest, reading
        self.levels.append((reading.spo2, reading.pulse))
        is_stuck = before and (reading.spo2, reading.pulse) == (before.spo2, before.pulse) == STUCK
        is_news = is_known and reading.at > self.overruled_at
        self.stuck = self.stuck + self.scale.step if is_stuck and is_news else 0
        self.lows = self.lows + 1 if reading.spo2 < 94 and is_news else 0
        self.is_low = self.lows >= (
            1 if reading.spo2 < 77 else 3
        )  # one mild low is averaged with its neighbours
        if reading.spell is None or is_blind or reading.at <= self.overruled_at:
            self.run = None
        elif run and run.spell is reading.spell and run.last.serial + 1 == reading.serial:
            run.last, run.readings = reading, run.readings + 1
            if (
                run.spell.kind is None
                and is_known
                and reading.at - run.first.at > 200 * SECOND + 4 * self.scale.step
            ):
                for answer in self.answers.values():
                    answer.rested |= answer.at < run.first.at
        else:
            self.run = Run(reading.spell, reading, reading)

    def _check_pages(self, now, alerts, pages):
        # A device's good readings since may have ended it.
        for kind in (
            self.must_be_open - alerts.keys() - (set() if self.on_spot_checks else {*pages, *self.was_open})
        ):
            yield Breach(1, f"a low check left no {kind} open")
        for kind in self.must_page - {kind for kind, is_news in pages.items() if is_news}:
            yield Breach(1, f"a low check an hour after the answer paged nobody: {kind}")
        for spell, came_at in self.unpaged.items():
            if self.told_at.get(spell.kind, 0) < came_at:
                yield Breach(1, f"a fall paged nobody: {spell.kind}")
        self.must_be_open, self.must_page, self.unpaged = set(), set(), {}

    def _check_fall(self, now, run, alert):
        kind, level = run.spell.kind, run.spell.level
        if alert is None:
            yield Breach(1, f"a fall has no open alert: {kind}")
            return
        if alert.severity != "urgent" and level != 93:
            yield Breach(1, f"a deep fall is only a warning: {kind}")
        answer = self.answers.get(kind)
        if answer is None or (alert.acknowledged_at is None and alert.snoozed_until is None):
            return
        worse_by = level - answer.level if kind == "pulse_high" else answer.level - level
        is_after = run.first.at > answer.at
        if is_after and worse_by >= WORSE_BY[kind]:
            yield Breach(1, f"an answer hid a worsening: {kind}")
        elif is_after and kind == "spo2_low" and level < 85 < answer.level:
            yield Breach(1, "an answer hid a fall below the at-once limit")
        elif is_after and answer.rested and level != 93:
            yield Breach(1, f"an answer hid a return: {kind}")
        elif is_after and answer.on_old_data and run.is_prompt:
            yield Breach(1, f"an answer to old data hid a live fall: {kind}")
        elif now > max(answer.until, self.excused_until) + self.scale.period:
            yield Breach(1, f"an answer outlived its time: {kind}")

    def _check_silence(self, now, alerts):
        quiet = now - self.value_came_at - self.scale.period - 10 * SECOND
        is_urgent = False
        if self.on_spot_checks:
            is_due = quiet > 18 * HOUR
        elif not self.has_device:
            is_due = now - self.unwatched_since > self.scale.unwatched * SECOND + self.scale.period
        else:
            is_urgent = self.is_low and quiet > self.limit_when_low
            is_due = is_urgent or quiet > self.limit or self.stuck > 38 * MINUTE + 8 * self.scale.step
        if not is_due:
            return
        severities = [alerts[kind].severity for kind in SILENCES if kind in alerts]
        if now - self.noticed_at > 15 * SECOND + self.scale.period:  # a device that is back gets a moment
            yield Breach(3, "silence went unnoticed")
        elif severities and is_urgent and "urgent" not in severities:
            yield Breach(3, "silence after a low value is not urgent")


def _is_good(reading):
    return reading.spo2 is not None and 94 <= reading.spo2 <= 100
