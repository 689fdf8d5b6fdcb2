"""Finds episodes in readings that are not the patient's newest: a backlog, or an imported file."""

from collections.abc import Iterable

from msgspec import Struct, field

from oxiward_core.base.ids import new_id
from oxiward_core.base.reading import Readings
from oxiward_core.rules.alert import RANK, Kind, Severity, worse_value
from oxiward_core.rules.limits import Limits
from oxiward_core.rules.vitals import Finding, Vitals


class PastEpisode(Struct, array_like=True, gc=False):
    id: str
    opened_at: int
    peak: Finding
    """The first finding at its highest severity."""
    severity: Severity
    worst: float | None
    until: int


class EpisodeSearch(Struct, array_like=True, gc=False):
    vitals: Vitals = field(default_factory=Vitals)
    unfinished: dict[Kind, PastEpisode] = {}

    def take(self, readings: Readings, limits: Limits) -> list[PastEpisode]:
        """The episodes that end within these readings, which follow those taken before."""
        return self.follow(self.vitals.take(readings, limits))

    def follow(self, findings: Iterable[Finding]) -> list[PastEpisode]:
        finished = []
        for finding in findings:
            if finding.kind == "stuck_sensor":  # of no use to anyone once it is over
                continue
            episode = self.unfinished.get(finding.kind)
            if finding.severity is None:
                if episode is None:
                    continue
                finished.append(self.unfinished.pop(finding.kind))
            elif episode is None:
                episode = PastEpisode(
                    new_id(), finding.at, finding, finding.severity, finding.value, finding.at
                )
                self.unfinished[finding.kind] = episode
            elif RANK[finding.severity] > RANK[episode.severity]:
                episode.peak, episode.severity = finding, finding.severity
            episode.worst = worse_value(finding.kind, episode.worst, finding.value)
            episode.until = finding.at
        return finished
