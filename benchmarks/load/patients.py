"""Simulated patients who each send a frame every five seconds, and now and then fall."""

import json
import random
import time

from benchmarks.load import streams

FRAME_S = streams.PER_FRAME
FALL_EVERY_S = 0.5
WATCH_EVERY_S = 0.25


class Patients:
    """Each publishes at its own moment of every five seconds, whether or not the last frame was acked.

    Those beyond the fleet's devices post their frames instead.
    """

    def __init__(self, system, fleet, posters, lists, kind):
        self.system, self.fleet, self.posters, self.lists, self.kind = system, fleet, posters, lists, kind
        self.count = 0
        self.falls = {}
        """When each patient's deciding frame was due."""
        self.watched = []
        """Values that a list should show: the list, the patient, when measured, and when due to be sent."""
        self._rng = random.Random(0)
        self._round, self._next, self._order = time.time(), 0, []
        self._fall_at = self._watch_at = 0
        self._watching = {}
        self._streams = {}

    @property
    def sent(self):
        return self.fleet.sent + self.posters.sent

    @property
    def unacked(self):
        return self.sent - self.fleet.acked - self.posters.acked

    def run(self, seconds, falling=False, until=lambda: False):
        end = time.time() + seconds
        while (now := time.time()) < end and not until():
            while (due := self._round + FRAME_S * self._next / max(1, len(self._order))) <= now:
                if self._order:
                    self._publish(self._order[self._next], due, falling)
                    self._next += 1
                if self._next == len(self._order):
                    self._begin_round()
            if falling and self.lists and now >= self._watch_at:
                self._watch_someone(now)
            self.fleet.pump(0)
            time.sleep(0.005)

    def _begin_round(self):
        self._round, self._next = self._round + (FRAME_S if self._order else 0), 0
        if len(self._order) != self.count:
            # Not in the order of enrolment, in which a batch's rows would lie side by side on disk.
            self._order = self._rng.sample(range(self.count), self.count)

    def _watch_someone(self, now):
        self._watch_at, watcher = now + WATCH_EVERY_S, self._rng.choice(self.lists)
        if shown := watcher.shown:
            self._watching[self._rng.choice(shown)] = watcher

    def _publish(self, number, due, falling):
        patient_id = self.system.patient_ids[number]
        # A device's moment moves when patients are added. Its readings carry on from where they were.
        index, start = self._streams.get(number) or (0, round(1000 * (due - FRAME_S + 1)))
        self._streams[number] = index + 1, start + 1000 * FRAME_S
        if falling and due >= self._fall_at and streams.stays_well(number) and patient_id not in self.falls:
            self.falls[patient_id], self._fall_at = due, due + self._rng.uniform(0, 2 * FALL_EVERY_S)
            frame = streams.fall(start)
        else:
            frame = streams.frame(number, index, start, self.kind)
        if (watcher := self._watching.pop(patient_id, None)) and _ends_with_a_valid_spo2(frame):
            watcher.expect(patient_id, taken_ms := start + 1000 * (FRAME_S - 1))
            self.watched.append((watcher, patient_id, taken_ms, due))
        if number < len(self.fleet.devices):
            self.fleet.publish(self.fleet.devices[number], frame)
        else:
            self.posters.publish(self.system.credentials[number], frame)


def _ends_with_a_valid_spo2(frame):
    last = json.loads(frame)["spo2"][-3:]
    return None not in last and max(last) - min(last) < 15 and min(last) >= 40
