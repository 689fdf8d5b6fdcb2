"""A simulated patient's true oxygen and pulse. Times are true milliseconds."""

from dataclasses import dataclass

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
WELL = (97, 75)
ILL = {
    "spo2_low": [(93, 80), (90, 90), (86, 95), (84, 100), (76, 105), (60, 110), (33, 100)],
    "pulse_high": [(96, 138), (96, 170)],
    "pulse_low": [(96, 42), (96, 30)],
}


@dataclass(eq=False)
class Spell:
    """A stretch of one state. `kind` names the alert that it calls for, if any."""

    kind: str | None
    spo2: float
    pulse: float
    until: int

    @property
    def level(self):
        return self.spo2 if self.kind == "spo2_low" else self.pulse


class Body:
    def __init__(self, rng, start, unit):
        self.rng, self.unit = rng, unit
        self.spells = [Spell(None, *WELL, start + rng.randint(3, 60) * unit)]

    def at(self, time):
        while self.spells[-1].until <= time:
            self.spells.append(self._next())
        i = len(self.spells) - 1
        while i and self.spells[i - 1].until > time:
            i -= 1
        return self.spells[i]

    def measure(self, time):
        spell, noise = self.at(time), self.rng.random
        return spell, round(spell.spo2 + noise() * 0.8 - 0.4, 1), round(spell.pulse + noise() * 2 - 1, 1)

    def _next(self):
        rng, last = self.rng, self.spells[-1]
        if last.kind is None or rng.random() < 0.4:
            earlier = next((each.kind for each in self.spells[-1:-3:-1] if each.kind), None)
            kind = earlier if earlier and rng.random() < 0.7 else rng.choice([*ILL, "spo2_low", "spo2_low"])
            return Spell(kind, *rng.choice(ILL[kind]), last.until + rng.randint(1, 20) * self.unit)
        if rng.random() < 0.3:  # a rest, too short to be a recovery
            return Spell(None, *WELL, last.until + 4 * MINUTE)
        return Spell(None, *WELL, last.until + rng.randint(20, 200) * self.unit)
