"""A device and its network, each of which misbehaves from time to time."""

import json
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from tests.simulator.body import DAY, HOUR, MINUTE, SECOND, Spell

OFFSETS = [HOUR, -HOUR, -5 * HOUR, DAY, -400 * DAY, 5 * MINUTE, -5 * MINUTE, 100 * SECOND, -40 * SECOND]
CLOCKS = (
    ["right"] * 5 + ["off"] * 6 + ["set back", "since boot", "absent", "frozen", "in seconds", "unreadable"]
)
SENSORS = ["good"] * 8 + ["no finger", "markers", "spikes", "stuck"]
FORMATS = ["clean"] * 12 + [
    "a vital a frame",
    "NaN",
    "quoted",
    "bad battery",
    "no version",
    "cut short",
    "junk",
]
NETWORKS = ["up"] * 8 + ["down", "down", "dead", "repeats", "reorders"]
STUCK = (96.4, 71.3)
DRAINS = ["at once", "at once", "slowly", "live first", "newest first"]


class Reading(NamedTuple):
    serial: int
    at: int
    claim: int | None
    spo2: float | None
    pulse: float | None
    spell: Spell | None
    """None if the sensor did not truly measure it."""


@dataclass(eq=False)
class Frame:
    readings: list[Reading]
    payloads: list[bytes]
    setting: object
    """The same for frames that were dated by one run of the clock."""
    ticks: bool
    """Its clock was running, in milliseconds."""
    is_split: bool


class Device:
    def __init__(self, rng, body, scale, serial):
        self.rng, self.body, self.scale = rng, body, scale
        self.whole_numbers = rng.random() < 0.3
        self.serial, self.frozen_at = serial + 1, 0
        self.clock, self.offset, self.setting = "right", 0, object()
        self.sensor, self.format, self.network, self.drain = "good", "clean", "up", "at once"
        self.spool, self.sent, self.held = [], deque(maxlen=6), []
        self.changes_at = dict.fromkeys(("clock", "sensor", "format", "network"), 0)
        self.next_change = 0

    def step(self, now):
        """Measure up to now, and return the frames that reach the broker."""
        if now >= self.next_change:
            self._change(now)
        if self.network != "dead":
            self.spool.append(self.measure(now))
        if self.network in ("down", "dead"):
            return []
        if len(self.spool) == 1 and self.network == "up" and not self.held:
            self.sent.append(self.spool[0])
            return [self.spool.pop()]
        return self._send()

    def measure(self, now):
        step, count = self.scale.step, self.scale.readings
        end = now - self.rng.randrange(2) * SECOND
        start = now - SECOND - (count - 1) * step if count > 1 else end
        t = self._claim(start)
        readings = []
        for i in range(count):
            self.serial += 1
            at = start + i * step
            readings.append(Reading(self.serial, at, None if t is None else t + i * step, *self._sense(at)))
        ticks = self.clock not in ("absent", "frozen", "in seconds", "unreadable")
        is_split = self.format == "a vital a frame" and self.clock == "right"
        return Frame(readings, self._encode(readings, is_split), self.setting, ticks, is_split)

    def _change(self, now):
        rng = self.rng
        for part, choices in (
            ("clock", CLOCKS),
            ("sensor", SENSORS),
            ("format", FORMATS),
            ("network", NETWORKS),
        ):
            if now < self.changes_at[part]:
                continue
            was, choice = getattr(self, part), rng.choice(choices)
            setattr(self, part, choice)
            longest = 130 if choice == "stuck" or part == "clock" else 50
            self.changes_at[part] = now + rng.randint(1, longest) * self.scale.unit
            if part == "clock" and not was == choice == "right":
                back = self.offset - rng.randint(2, 40) * self.scale.period
                self.offset = {"off": rng.choice(OFFSETS), "set back": back, "since boot": -now + HOUR}.get(
                    choice, 0
                )
                self.setting, self.frozen_at = object(), now
            elif part == "network" and choice == "down":
                self.drain = rng.choice(DRAINS)
        self.next_change = min(self.changes_at.values())

    def _claim(self, at):
        if self.clock in ("absent", "unreadable"):
            return None
        return {"frozen": self.frozen_at, "in seconds": at // 1000}.get(self.clock, at + self.offset)

    def _sense(self, at):
        spell, spo2, pulse = self.body.measure(at)
        if self.whole_numbers:
            spo2, pulse = round(spo2), round(pulse)
        if self.sensor == "good":
            return spo2, pulse, spell
        if self.sensor == "spikes":
            return (spo2, pulse, spell) if self.serial % 7 else (55, pulse, None)
        return {"no finger": (None, None, None), "markers": (127, 255, None), "stuck": (*STUCK, None)}[
            self.sensor
        ]

    def _encode(self, readings, is_split):
        serials, _, claims, spo2, pulse, _ = zip(*readings, strict=True)
        # The serial number rides in a field that no rule looks at, so that each reading can be found again.
        frame = {
            "v": 1,
            "t": claims[0],
            "dt": self.scale.step,
            "rmssd": serials,
            "spo2": spo2,
            "pulse": pulse,
        }
        if self.clock == "unreadable":
            frame["t"] = "--:--"
        form = self.format
        if is_split:
            return [json.dumps(frame | {name: None}).encode() for name in ("spo2", "pulse")]
        if form == "NaN":
            frame["pi"] = [float("nan")] * len(spo2)
        elif form == "quoted":
            frame["spo2"] = [str(value) for value in spo2]
        elif form == "bad battery":
            frame["battery"] = -1
        elif form == "no version":
            del frame["v"]
        payload = json.dumps(frame).encode()
        if form == "cut short":
            return [payload[:-1] + b', "wave": {"rate": 25, "red": [1, 2']
        return [b"sensor error", payload] if form == "junk" else [payload]

    def _send(self):
        spool, rng = self.spool, self.rng
        count = 4 if self.drain == "slowly" else len(spool)
        frames, self.spool = spool[:count], spool[count:]
        if self.drain == "live first":
            frames = frames[-1:] + frames[:-1]
        elif self.drain == "newest first":
            frames.reverse()
        held, self.held = self.held, []
        if self.network == "reorders" and len(frames) == 1 and not held and rng.random() < 0.3:
            self.held = frames
            return []
        again = (
            list(self.sent)[-rng.randint(1, 6) :] if self.network == "repeats" and rng.random() < 0.3 else []
        )
        self.sent += frames + held
        return again + frames + held
