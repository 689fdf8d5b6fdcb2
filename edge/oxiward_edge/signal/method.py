"""What the streaming detectors share: the rate, the count of seconds and the reading."""

from .calibration import MAXIM, Calibration
from .reading import SETTLING, Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

MAX30102_FULL_SCALE = 262143
MIN_RATE = 10
MAX_RATE = 2000


class Method:
    def __init__(
        self,
        rate: float,
        calibration: "Calibration | None" = None,
        full_scale: "int | None" = MAX30102_FULL_SCALE,
    ) -> None:
        self.calibration = calibration or Calibration(MAXIM)
        self.full_scale = full_scale
        self.reading = Reading()
        # For plots: gets (stage, red, ir) after each filter, and ("beat", its age in ms, 0).
        self.trace: Callable[[str, int, int], None] | None = None
        self._phase = 0  # thousandths of a sample since the second began
        self._millihertz = 0
        self.set_rate(rate)

    def add(self, red: int, ir: int) -> bool:
        """Takes one sample. True when it ended a whole second: `reading` is then fresh."""
        raise NotImplementedError

    def level_changed(self) -> None:
        """Says that the LED current was changed just now."""
        raise NotImplementedError

    def set_rate(self, rate: float) -> None:
        if not MIN_RATE <= rate <= MAX_RATE:
            raise ValueError("the sampling rate must be from %d to %d Hz" % (MIN_RATE, MAX_RATE))
        self._millihertz = round(rate * 1000)
        self._phase = min(self._phase, self._millihertz - 1)

    def gap(self, samples: int) -> int:
        """Says that samples were lost. Returns how many seconds ended among them, with no value."""
        if samples <= 0:
            return 0
        seconds, self._phase = divmod(self._phase + samples * 1000, self._millihertz)
        if seconds:
            self.reading.clear(SETTLING)
        self._lost(samples)
        return seconds

    def _lost(self, samples: int) -> None:
        raise NotImplementedError
