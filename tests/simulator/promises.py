"""Holds the ward to the call-backs that its staff promised one patient. It imports nothing of the product."""

from dataclasses import dataclass

from tests.simulator.body import MINUTE
from tests.simulator.judge import Breach


@dataclass
class Promise:
    earliest: int
    latest: int
    """In true time. They differ once the server's clock has stepped."""
    is_retry: bool


class Promises:
    def __init__(self, period):
        self.period, self.waiting, self.is_due = period, [], False
        self.made = self.kept = 0

    def promised(self, now, minutes, *, is_retry):
        self.waiting.append(Promise(now + minutes * MINUTE, now + minutes * MINUTE, is_retry))
        self.made += 1

    def called(self, now, minutes, *, reached, usual_minutes):
        """Reaching someone, or naming another time, ends a retry. Reaching nobody always leaves one."""
        self.is_due = False
        if reached or minutes:
            self.waiting = [each for each in self.waiting if not each.is_retry]
        if minutes:
            self.promised(now, minutes, is_retry=not reached)
        elif not reached:
            self.promised(now, usual_minutes, is_retry=True)
            retries = [each for each in self.waiting if each.is_retry]
            # A sooner retry stands for this one too.
            self.waiting[-1].earliest = min(each.earliest for each in retries)

    def stepped(self, step):
        """A step forward may bring one early. A step back may cost the time since the server last looked."""
        for each in self.waiting:
            each.earliest -= max(step, 0)
            each.latest += min(max(-step, 0), self.period + MINUTE)

    def check(self, now, alerts, pages):
        if pages.get("call_back"):
            kept = [each for each in self.waiting if each.earliest <= now]
            self.waiting = [each for each in self.waiting if each.earliest > now]
            self.kept += len(kept)
            # With none due, the page was a failed call's escalation, and a later call may have met it since.
            self.is_due = self.is_due or bool(kept) or "call_back" in alerts
            is_quiet = any(each.acknowledged_at and each.severity != "info" for each in alerts.values())
            if is_quiet and any(each.earliest == each.latest for each in kept):
                yield Breach(5, "an acknowledged alert did not come back with its call-back")
        if any(each.latest <= now for each in self.waiting):
            yield Breach(5, "a call-back was due, and nobody was paged")
        if self.is_due and "call_back" not in alerts:
            yield Breach(5, "a call-back left the list with no call made")
