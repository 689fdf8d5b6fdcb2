"""What a run's results say about the way its samples were read."""

from collections import Counter
from collections.abc import Iterable

from oxiward_lab.methods.running import Second

SWAPPED_RATIO = 1.3  # a healthy finger's R, 0.4 to 0.75, is over this when it is turned upside down


class Doubts:
    def __init__(self, seconds: Iterable[Second] = ()) -> None:
        self._ratios: Counter[float] = Counter()
        self._reasons: Counter[str] = Counter()
        self._has_value = False
        for second in seconds:
            self.take(second)

    def take(self, second: Second) -> None:
        if second.ratio is not None:
            self._ratios[round(second.ratio, 2)] += 1
        self._has_value |= second.spo2 is not None or second.pulse is not None
        self._reasons[(second.reason or "no value").replace("_", " ")] += 1

    def warnings(self) -> list[str]:
        if self._reasons and not self._has_value:
            return [
                f"Warning: no second gave a value (mostly: {self._reasons.most_common(1)[0][0]}). "
                "Check the rate, and that the right columns are red and IR (--rate, --red, --ir)."
            ]
        high = sum(count for ratio, count in self._ratios.items() if ratio > SWAPPED_RATIO)
        if high * 2 <= self._ratios.total():
            return []
        # The channels are never turned round here: that would show a real fall as health.
        return [
            f"Warning: R is near {self._ratios.most_common(1)[0][0]:.1f}. Either SpO2 was very low, or red "
            "and IR are swapped, as on many sensor boards. If they are, name them with --red and --ir."
        ]
