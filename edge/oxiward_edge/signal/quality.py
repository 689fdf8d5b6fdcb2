"""Weighs the evidence that the beats found are a heart's.

Each cycle adds to a running score or takes from it, as in a sequential test. No single property is
required here, since illness can take any one away: a rhythm can be irregular, and near 80% red and
infrared swing alike, just as they do under drift or a lamp.
"""

from .beats import Beats
from .cycle import Cycle
from .movement import Movement
from .shape import Shape

TRUSTED_FROM = 50
DOUBTED_BELOW = 18
CALM_POINTS = 20  # a still finger earns about 30 a cycle, an irregular one 15, and drift loses 10
CALM_RUN = 4
WEAK_STRENGTH = 300  # about that of a beat with a perfusion index of 0.3%

# Correlations of red and infrared, in thousandths.
NOISE_BELOW = 500
RATIO_KNOWN_FROM = 900
UNMIXED_FROM = 960

FINE = 16  # running means are in sixteenths


class Quality:
    def __init__(self) -> None:
        self.shape = Shape()
        self.movement = Movement()
        self.restart()

    def restart(self) -> None:
        self.shape.restart()
        self.movement.restart()
        self.score = 0
        self.trusted = False
        self.lost = False  # there is no trust, and the last cycle gave no reason for any
        self.mostly_noise = False  # their two colours had little in common
        self.noisy = False  # nor had the last one's
        self.clean = False  # the last one is fit to take R from
        self._saw_blood = False  # the colours of a trusted pulse have differed as only blood makes them
        self._interval = self._strength = self._asymmetry = self._ratio = self._in_time = 0
        self._mean_points = self._mean_agreement = 0

    def add(self, beats: Beats, cycle: Cycle) -> None:
        self.noisy = cycle.agreement < NOISE_BELOW
        points = -20 if self.noisy else self._evidence(beats, cycle)
        self.change(points)
        self.lost = points < 0 and not self.trusted
        self.movement.add(cycle, points >= 12)
        self._mean_points += (FINE * points - self._mean_points) // 4
        self._mean_agreement += (cycle.agreement - self._mean_agreement) // 4
        # Deep breathing costs points too, but unlike movement it leaves the timing of the beats alone.
        in_time = not self.noisy and _percent_apart(beats.interval, self._interval) < 8
        self._in_time = min(self._in_time + 1, CALM_RUN) if in_time else 0
        calm = self._mean_points >= FINE * CALM_POINTS or (
            self._in_time == CALM_RUN and cycle.agreement >= UNMIXED_FROM
        )
        self.mostly_noise = self._mean_agreement < NOISE_BELOW
        self.clean = (
            points >= -4
            and beats.typical < 3 * beats.strength < 7 * beats.typical
            and cycle.drift < 100
            # Movement mixed into a pulse parts the colours, and pulls R towards 1. So does mere noise
            # part them, in a weak or a calm pulse, but that leaves R where it is.
            and (cycle.agreement >= UNMIXED_FROM or calm or beats.typical < WEAK_STRENGTH)
            and not self.movement.spoilt
            # A leap in R is believed only from a cycle that otherwise looks like its neighbour.
            and (abs(cycle.ratio - self._ratio) < 100 or points >= 12 or not self._ratio)
        )
        # A misshapen cycle will do if its colours agree closely on the R that blood had just before.
        if cycle.agreement > 995 and abs(cycle.ratio - self._ratio) < 15 and _colours_differ(cycle):
            self.clean = True
        if self.clean or points >= 0:
            self._ratio = cycle.ratio
        self._interval, self._strength, self._asymmetry = beats.interval, beats.strength, cycle.asymmetry

    def skip(self) -> None:
        """A cycle could not be measured, so the next has no neighbour to be compared with."""
        self._interval = 0

    def change(self, points: int) -> None:
        self.score = min(max(self.score + points, 0), 100)
        self.trusted = self.score >= (DOUBTED_BELOW if self.trusted else TRUSTED_FROM)

    def figure(self) -> int:
        """The quality of a value that is shown, 50 to 100."""
        recent = min(max(4 * self._mean_points // FINE, 0), 100)
        return 50 + recent * self.score * max(self._mean_agreement + 3, 0) // 200_000

    def _evidence(self, beats: Beats, cycle: Cycle) -> int:
        # A beat is lopsided in time, and leaves the level where it was.
        shape = self.shape
        shape.add(beats, cycle)
        lopsided = shape.recent >= 16
        points = self._likeness(beats, cycle) + _grade(cycle.drift, 25, 50, 4, -10)
        points += 6 if cycle.asymmetry > 25 else -8 if cycle.asymmetry < 5 else 0
        points += 3 if shape.recent > 40 else 0
        if cycle.agreement > RATIO_KNOWN_FROM and _colours_differ(cycle):
            self._saw_blood = self.trusted
            return points + (4 if lopsided or points >= 12 else -6)
        if lopsided and not shape.switched:
            return points - 4
        # However steady, this may be a lamp. It earns nothing, but a known pulse is not lost for it.
        return min(points, 0 if self._saw_blood else -3)

    def _likeness(self, beats: Beats, cycle: Cycle) -> int:
        """Points for resembling the cycle before, in length, strength and shape."""
        if not self._interval:
            return 4
        return (
            _grade(_percent_apart(beats.interval, self._interval), 8, 35, 8, -4)
            + _grade(_percent_apart(beats.strength, self._strength), 20, 40, 4, -6)
            + _grade(abs(cycle.asymmetry - self._asymmetry), 10, 35, 4, -4)
        )


def _colours_differ(cycle: Cycle) -> bool:
    """Added light swings both colours by the same counts, and a change of coupling by the same share."""
    return max(cycle.gain, cycle.ratio) < 880 or min(cycle.gain, cycle.ratio) > 1120


def _percent_apart(one: int, other: int) -> int:
    return 100 * abs(one - other) // max(one, other)


def _grade(value: int, good_below: int, bad_above: int, reward: int, penalty: int) -> int:
    return reward if value < good_below else penalty if value > bad_above else 0
