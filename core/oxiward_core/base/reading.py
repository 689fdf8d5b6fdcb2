"""Readings with their verdicts: in columns as they are judged and stored, in rows as they are read."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import msgspec

Status = Literal["missing", "out_of_range", "warming_up", "outlier", "accepted"]
STATUSES: tuple[Status, ...] = get_args(Status)
MISSING, OUT_OF_RANGE, WARMING_UP, OUTLIER, ACCEPTED = range(5)  # stored: positions in STATUSES

Origin = Literal["device", "import", "typed"]
VitalName = Literal["spo2", "pulse"]
VITALS: tuple[VitalName, ...] = ("spo2", "pulse")
RawValues = dict[int, tuple[float | None, float | None, int | None]]
"""By time: SpO2 and pulse as they were sent, and how far they were moved from the time that they claimed."""


class Reading(msgspec.Struct, gc=False):
    time: int
    spo2: float | None
    pulse: float | None
    raw_spo2: float | None
    raw_pulse: float | None
    spo2_status: Status
    pulse_status: Status
    origin: Origin
    source: int
    placed: bool
    """Timed by its arrival, because the device's clock was absent or wrong."""
    pi: float | None = None
    quality: float | None = None
    resp: float | None = None
    ratio: float | None = None
    pvi: float | None = None
    rmssd: float | None = None
    irregular: bool | None = None
    reason: str | None = None
    spot: bool | None = None
    """One settled reading of a device's spot check, judged like a typed one."""
    late_run: int | None = None
    """If it came behind newer ones: when the run of such frames that it came in began to arrive."""


EXTRAS = ("pi", "quality", "resp", "ratio", "pvi", "rmssd", "irregular", "reason")


class Vital(msgspec.Struct, array_like=True, gc=False):
    raw: Sequence[float | None]
    values: Sequence[float | None]
    """Validated; null unless the status is ACCEPTED."""
    statuses: bytes

    def select(self, positions: Sequence[int]) -> "Vital":
        return Vital(
            [self.raw[i] for i in positions],
            [self.values[i] for i in positions],
            bytes(self.statuses[i] for i in positions),
        )


class Readings(msgspec.Struct, array_like=True, gc=False):
    """From one source, oldest first."""

    times: Sequence[int]
    spo2: Vital
    pulse: Vital
    extras: dict[str, Sequence[Any]] = {}
    """Further columns, named as the optional fields of Reading."""
    placed: bool = False

    def __len__(self) -> int:
        return len(self.times)

    def select(self, positions: Sequence[int]) -> "Readings":
        if len(positions) == len(self.times):
            return self
        return Readings(
            [self.times[i] for i in positions],
            self.spo2.select(positions),
            self.pulse.select(positions),
            {name: [column[i] for i in positions] for name, column in self.extras.items()},
            self.placed,
        )

    @classmethod
    def of(cls, rows: Sequence[Reading]) -> "Readings":
        """The vitals of these rows, for the rules to judge again."""
        return cls(
            [row.time for row in rows],
            Vital(
                [row.raw_spo2 for row in rows],
                [row.spo2 for row in rows],
                bytes(STATUSES.index(row.spo2_status) for row in rows),
            ),
            Vital(
                [row.raw_pulse for row in rows],
                [row.pulse for row in rows],
                bytes(STATUSES.index(row.pulse_status) for row in rows),
            ),
        )


def last_value(column: Sequence[Any]) -> int | None:
    """The position of the last that is not null."""
    i = len(column) - 1
    while i >= 0:
        if column[i] is not None:
            return i
        i -= 1
    return None
