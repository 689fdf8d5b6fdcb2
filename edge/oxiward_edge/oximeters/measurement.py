"""What an oximeter said at one moment."""

NO_FINGER = "no_finger"
MOVING = "moving"
WEAK = "weak"
SETTLING = "settling"
NO_SENSOR = "no_sensor"
NOT_LIVE = "not_live"
FAULT = "fault"

_MAX_PULSE = 5100  # nine bits, all set, are "no value"
_MAY_BE_A_FALL = 940  # the standard warning limit


class Measurement:
    """Small integers, or None. Zero is every maker's "no value", and so is what no body can give.

    `reason` is kept only if there is no SpO2. With neither, the oximeter spoke of its battery alone.
    """

    def __init__(
        self, spo2: int = 0, pulse: int = 0, pi: int = 0, reason: "str | None" = None, battery: int = -1
    ) -> None:
        self.spo2 = spo2 if 0 < spo2 <= 1000 else None  # tenths of a percent
        self.pulse = pulse if 0 < pulse <= _MAX_PULSE else None  # tenths of a beat a minute
        self.pi = pi if 0 < pi <= 10_000 and (self.spo2 or self.pulse) else None  # hundredths of a percent
        self.reason = None if self.spo2 else reason
        self.battery = battery if 0 <= battery <= 100 else None  # percent
        self.spot = False  # the one result of a spot check
        self.settled: bool | None = None  # None if the oximeter does not say
        self.at = 0  # milliseconds; a Stream sets it

    def refuse(self, reason: str) -> None:
        """The oximeter says that its numbers are not this patient's, now."""
        self.spo2 = self.pulse = self.pi = self.settled = None
        self.reason, self.spot = reason, False

    def doubt(self, reason: str) -> None:
        """The oximeter distrusts its numbers. They may show a fall, but never health."""
        if self.spo2 and self.spo2 < _MAY_BE_A_FALL:
            self.settled = False
        else:
            self.refuse(reason)
