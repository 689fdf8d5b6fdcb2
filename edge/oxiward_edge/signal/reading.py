"""What a detector says of one second."""

NO_FINGER = "no_finger"
MOVING = "moving"
WEAK = "weak"
SATURATED = "saturated"
SETTLING = "settling"


class Reading:
    """Small integers, or None where there is doubt. A detector reuses one: copy what you keep."""

    def __init__(self) -> None:
        self.clear(SETTLING)

    def clear(self, reason: "str | None") -> None:
        self.spo2: int | None = None  # tenths of a percent
        self.pulse: int | None = None  # tenths of a beat a minute
        self.ratio: int | None = None  # thousandths
        self.pi: int | None = None  # hundredths of a percent
        self.quality = 0  # 0 to 100
        self.resp: int | None = None  # breaths a minute
        self.pvi: int | None = None  # percent
        self.rmssd: int | None = None  # milliseconds
        self.irregular: bool | None = None
        self.reason = reason  # why there is no SpO2
