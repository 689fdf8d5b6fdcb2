"""Makes one spot check of a stream. A good value must settle; a low one is never lost for want of that."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from oxiward_core.base.reading import VITALS
from oxiward_core.base.time_units import MINUTE, SECOND
from oxiward_core.frames.samples import Sample
from oxiward_core.rules.limits import Limits

STEADY_READINGS = 8
STEADY_WITHIN = 2  # points of SpO2
MOST_READINGS = 30
GIVEN_UP_AFTER = 10 * SECOND  # with no value
AGAIN_AFTER = 5 * MINUTE  # for a finger that is left in
_WORSE_BY = 2


class Settling(Struct, array_like=True, gc=False):
    """One wearing of the oximeter. Stored by position: add new fields at the end, with a default."""

    recent: list[Sample] = []
    """The newest values since the last check."""
    count: int = 0
    sent: Sample | None = None
    lows: int = 0
    """How many of the values since the last check were below the limit."""

    def take(self, sample: Sample, limits: Limits) -> list[Sample]:
        """The checks that this reading completes."""
        last = self.recent[-1] if self.recent else self.sent
        is_over = sample.reason == "no_finger" or (last and abs(sample.at - last.at) > GIVEN_UP_AFTER)
        checks = self.end(limits) if is_over else []
        if sample.spot:
            return [*checks, self._send(sample)]
        if sample.spo2 is None:
            return checks
        self.recent, self.count = [*self.recent[1 - STEADY_READINGS :], sample], self.count + 1
        self.lows += limits.crossed("spo2", sample.spo2)
        if len(self.recent) < STEADY_READINGS:
            return checks
        values, middle = [each.spo2 or 0 for each in self.recent], _middle(self.recent)
        is_steady = max(values) - min(values) <= STEADY_WITHIN
        if self.sent and self._is_bad_news(middle, limits):
            checks.append(self._send(middle))
        elif not self.sent or sample.at - self.sent.at >= AGAIN_AFTER:
            is_believed = not sample.unsettled or is_bad(middle, limits)
            # What would be an alert in a stream must not be outwaited by a good value.
            is_a_fall = self.lows >= limits.low_seconds and limits.crossed("spo2", middle.spo2)
            if (is_steady and is_believed) or is_a_fall or self.count >= MOST_READINGS:
                checks.append(self._send(middle))
        return checks

    def end(self, limits: Limits) -> list[Sample]:
        """The finger is out, or the stream has stopped. What had not settled counts only if it is bad."""
        # After a check, one odd value is the finger on its way out.
        tail = self.recent[-3 if self.sent else -1 :]
        doubts = [_middle(each) for each in (tail, self.recent) if each]
        checks = [replace(each, spot=True) for each in doubts if self._is_bad_news(each, limits)]
        self.recent, self.count, self.lows, self.sent = [], 0, 0, None
        return sorted(checks, key=lambda each: each.spo2 or 0)[:1]

    def _is_bad_news(self, sample: Sample, limits: Limits) -> bool:
        if (sent := self.sent) is None:
            return is_bad(sample, limits)
        if limits.crossed("pulse", sample.pulse) and not limits.crossed("pulse", sent.pulse):
            return True
        spo2, before = sample.spo2 or 0, sent.spo2 or 100
        newly_below = any(
            spo2 < limit <= before for limit in (limits.spo2_warning, limits.spo2_urgent, limits.spo2_at_once)
        )
        return newly_below or (limits.crossed("spo2", spo2) and spo2 <= before - _WORSE_BY)

    def _send(self, sample: Sample) -> Sample:
        self.recent, self.count, self.lows, self.sent = [], 0, 0, replace(sample, spot=True)
        return self.sent


def is_bad(sample: Sample, limits: Limits) -> bool:
    return any(limits.crossed(vital, getattr(sample, vital)) for vital in VITALS)


def _middle(samples: Sequence[Sample]) -> Sample:
    """The newest, with each vital's lower median: a value that the oximeter really gave."""
    columns = {vital: sorted(filter(None, (getattr(each, vital) for each in samples))) for vital in VITALS}
    medians = {vital: column[(len(column) - 1) // 2] if column else None for vital, column in columns.items()}
    return replace(samples[-1], **medians)
